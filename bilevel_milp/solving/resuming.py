"""A solve with a checkpoint: go on from the file, and save to it now and then and at the end."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_milp.checks.point import Checked
from bilevel_milp.engine import Context
from bilevel_milp.errors import BilevelError
from bilevel_milp.expressions.functions import spelling
from bilevel_milp.methods import Method, Outcome
from bilevel_milp.problem import Problem
from bilevel_milp.result import Termination
from bilevel_milp.search.ledger import Ledger
from bilevel_milp.search.plain import fingerprint
from bilevel_milp.solving.checkpoint import CheckpointFile, Saved
from bilevel_milp.solving.conclusion import best_checked, value_of
from bilevel_milp.solving.forms import Forms

SAVE_EVERY = 60.0
"""Seconds. The first few saves come sooner."""
_FIRST_SAVE = 1 / 16  # Of that time.
_CHECK_SECONDS = 60.0  # For the saved point, whatever the time limit, so that it is not lost.


class Resumable:
    """It refuses a file that is damaged, that is of another problem, or that cannot be written.

    Attributes:
        checked: The saved point, once it has passed the check again.
    """

    def __init__(self, path: Any, forms: Forms, context: Context, response: str) -> None:
        self._file, self._forms, self._context = CheckpointFile(path), forms, context
        assumes = bool(context.settings.assume_convex and forms.stated.expressions)
        self._asked = problem_fingerprint(forms.stated), response, assumes
        self._saved = self._file.read()
        if self._saved:
            self._require_same(self._saved)
        self._file.require_writable()
        self._ledger = context.ledger = Ledger()
        self.checked: Checked | None = None
        self._ending: dict[str, Any] | None = None
        self._notes: list[str] = []

    def run(self, run: Callable[[], tuple[Method, Outcome]]) -> tuple[str, Outcome]:
        """The label of the method that ran, and how it ended. A finished solve is not run again."""
        context, settings, ledger = self._context, self._context.settings, self._ledger
        if self._saved and (ending := self._restore(self._saved)):
            context.notes += [*ending["notes"], "The checkpoint is that of a finished solve."]
            outcome = Outcome(Termination.COMPLETED, ending["note"], epsilon=ending["epsilon"])
            return ending["label"], replace(outcome, **ending.get("sizes", {}))
        with _stopped_by_sigterm(context), self._saving():
            method, outcome = run()
            if outcome.termination is Termination.COMPLETED:
                self._ending = {
                    "gaps": (settings.rel_gap, settings.abs_gap),
                    "label": method.label,
                    "notes": list(context.notes),
                    "note": outcome.note,
                    "epsilon": outcome.epsilon,
                    "sizes": {"binaries": outcome.binaries, "sos_sets": outcome.sos_sets},
                }
        if ledger.had_nodes and ledger.resumed and not any(ledger.resumed.values()):
            self._notes.append(
                "Its nodes were for another form of the problem or for a wider gap, so the tree "
                "was searched anew from its point and its bound."
            )
        if not (self._ending or ledger.resumed or ledger.had_nodes):
            self._notes.append(
                "The checkpoint has no open nodes, so the next run begins the search again."
            )
        context.notes += self._notes
        return method.label, outcome

    def _require_same(self, saved: Saved) -> None:
        problem, response, assumes = self._asked
        if saved.problem != problem:
            raise self._file.refusal(
                "This is the checkpoint of another model: its data differ, or the order of its "
                "variables or constraints does."
            )
        if saved.response != response:
            raise self._file.refusal(f'This checkpoint is for response="{saved.response}".')
        if saved.assume_convex and not assumes:
            raise self._file.refusal("The bound in this checkpoint rests on assume_convex=True.")

    def _restore(self, saved: Saved) -> dict[str, Any] | None:
        """Give the context all that still holds. Returns the `ending`, if that does too."""
        context, ending = self._context, saved.ending
        context.prove(saved.proved)
        context.believe(saved.bound)
        self._notes.append(f"The solve went on from a checkpoint of {saved.nodes:,} nodes.")
        if saved.points and not self._restore_point(saved):
            self._notes.append("Its best point did not pass the check, so the search began anew.")
            return None
        self._ledger.saved = saved.searches
        gaps = context.settings.rel_gap, context.settings.abs_gap
        is_enough = context.is_settled or (ending and np.less_equal(ending["gaps"], gaps).all())
        return ending if is_enough else None

    def _restore_point(self, saved: Saved) -> bool:
        """Check it again. Says whether the searches, which it has pruned, may go on."""
        context, stated, pessimistic = (
            self._context,
            self._forms.stated,
            self._asked[1] != "optimistic",
        )
        overtime = context.overtime(_CHECK_SECONDS)
        if saved.ending and saved.ending["epsilon"]:
            overtime = overtime.child(epsilon=saved.ending["epsilon"])
        self.checked, rejection = best_checked(self._forms, saved.points, overtime, pessimistic)
        if self.checked:
            point = self.checked.point
            if context.start is None or value_of(stated, point) < value_of(stated, context.start):
                context.start = point
        if rejection and not overtime.must_stop():
            return False
        if saved.searches or saved.ending or rejection:  # With the very value that has pruned.
            context.offer(saved.points[0] if rejection else point, saved.objective)
        return True

    @contextmanager
    def _saving(self) -> Iterator[None]:
        over, is_refused = threading.Event(), False

        def now_and_then() -> None:
            seconds, reserved = _FIRST_SAVE * SAVE_EVERY, 0.0
            while not over.wait(seconds):
                began = self._context.seconds()
                self._save()
                if (more := self._context.seconds() - began - reserved) > 0:
                    self._context.reserve(more)  # For the last save, which the time limit covers.
                    reserved += more
                seconds = min(2 * seconds, SAVE_EVERY)

        (thread := threading.Thread(target=now_and_then, daemon=True)).start()
        try:
            yield
        except BilevelError:
            is_refused = True
            raise
        finally:
            over.set()
            thread.join()
            if not is_refused and (failure := self._save()):
                self._notes.append(failure)

    def _save(self) -> str:
        """What went wrong, if anything. The searches are read first, as points only improve."""
        context, stated, searches = self._context, self._forms.stated, self._ledger.entries()
        points, objective, bound, proved = context.standing()
        if context.start is not None and value_of(stated, context.start) < objective:
            points, objective = [context.start, *points], value_of(stated, context.start)
        points = [point[: len(stated.columns)] for point in points]
        nodes = context.nodes + (self._saved.nodes if self._saved else 0)
        try:
            self._file.write(
                Saved(*self._asked, points, objective, bound, proved, nodes, searches, self._ending)
            )
        except OSError as error:
            failure = (
                f"The checkpoint '{self._file}' could not be saved: {error.strerror or error}."
            )
            logging.getLogger(__name__).warning(failure)
            return failure
        return ""


def problem_fingerprint(problem: Problem) -> str:
    """Of all that bears on the answer, and so not of names. It must not change between releases."""
    columns, rows, stated = problem.columns, problem.rows, problem.expressions
    objectives = problem.leader, *problem.followers
    functions = (stated.leader, *stated.followers, *stated.rows) if stated else ()
    return fingerprint(
        (columns.lower, columns.upper, columns.integer, columns.owner),
        (rows.matrix, rows.lower, rows.upper, rows.owner),
        [(each.cost, each.constant, each.maximize, each.hessian) for each in objectives],
        (problem.duals.columns, problem.duals.rows, problem.parents, problem.auxiliary),
        (problem.pairs, problem.indicators, [each[1:] for each in problem.sets]),
        [spelling(each.expression) for each in functions],
    )


@contextmanager
def _stopped_by_sigterm(context: Context) -> Iterator[None]:
    """Hold the signal back until the block has ended in good order, and then let it take effect."""
    before, process, caught = signal.getsignal(signal.SIGTERM), os.getpid(), list[int]()
    if threading.current_thread() is not threading.main_thread() or before in (
        None,
        signal.SIG_IGN,
    ):
        yield
        return

    def stop(number: int, _: Any) -> None:
        context.interrupted = True
        caught.append(number)
        if os.getpid() != process:  # A pool has forked, and its worker has nothing to save.
            signal.signal(number, before)
            signal.raise_signal(number)

    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
        if caught:
            signal.raise_signal(signal.SIGTERM)
