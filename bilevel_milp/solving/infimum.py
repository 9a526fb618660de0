"""The pessimistic problem with prices, whose optimum may be an infimum that no decision attains.

Some followers are still hopeful, so the problem's optimum is a bound. Its point mostly relies on
ties that a slight change of the prices breaks the leader's way, and then that bound is the infimum.
Otherwise the search goes on over the `Closure`, which has only the points that can be so neared.
Every value that is offered is the worst case that the check has found.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import Checked
from bilevel_milp.engine import Context, Halt
from bilevel_milp.errors import UnsupportedError, listing
from bilevel_milp.heuristics.strict import strict_step
from bilevel_milp.methods import Method, Outcome
from bilevel_milp.presolve.closure import Closure
from bilevel_milp.presolve.pessimistic import Adversarial, Pessimistic
from bilevel_milp.problem import LEADER, Objective, Problem
from bilevel_milp.result import Termination
from bilevel_milp.solving.conclusion import best_checked, value_of
from bilevel_milp.solving.forms import Forms, with_linear_goal
from bilevel_milp.solving.registry import Auto

Run = Callable[[Problem, Method, Context, Callable[[], None]], tuple[Method, Outcome]]
"""Solves an optimistic problem. It calls its last argument if the method may have a cutoff."""

_FIRST_SHARE = 0.9  # Of the time, for the hopeful problem.
_STEP_SECONDS = 3e-4  # For each coefficient: thrice what the step away from the ties takes.
_GAP_SHARE = 0.1  # Of the gap, for each search. The step away from the ties may take the rest.
_OVERTIME = 0.5  # Seconds past the time limit, for that step and its checks.
_GROWTH = 1.5  # Of a step that is too short for the check to see.


class Infimum:
    """`context` is that of the stated problem, and `run` solves an optimistic one."""

    def __init__(self, forms: Forms, hopeful: Adversarial, context: Context, run: Run) -> None:
        self._forms, self._hopeful, self._context, self._run = forms, hopeful.part, context, run
        self._ordered = Pessimistic(hopeful.hopeful).apply(hopeful.part, context)
        self._rows_alone = _for_rows_alone(self._ordered, hopeful.hopeful)
        self._best: Checked | None = None
        self._neared = context.objective
        """The least value that guarantees are known to tend to."""
        self._moved: list[str] = []
        """The decisions that differ between the best point and the one that it nears."""

    def search(self, method: Method) -> tuple[Method, Outcome]:
        context = self._context
        size = self._ordered.part.rows.matrix.nnz + len(self._ordered.part.columns)
        left = context.seconds_left()
        seconds = max(min(_FIRST_SHARE * left, left - _STEP_SECONDS * size), left / 2)
        method, outcome = self._stage(self._hopeful, method, seconds)
        goes_on = method.exact or outcome.termination is not Termination.COMPLETED
        for problem in filter(None, (self._rows_alone, self._ordered.part)):
            if goes_on and self._is_open():
                with suppress(Halt, UnsupportedError):
                    outcome = replace(outcome, termination=self._search_closure(problem))
        if self._is_tight():
            outcome = replace(outcome, termination=Termination.COMPLETED)
        elif context.must_stop():
            outcome = replace(outcome, termination=context.reason())
        note = " ".join(filter(None, [outcome.note, self._note(outcome.termination)]))
        return method, replace(outcome, checked=self._best, note=note, rejection="")

    def _search_closure(self, problem: Problem) -> Termination:
        context = self._context
        # The leader's products are quicker to judge without the closure's pairs.
        linear = with_linear_goal(problem, context)[0]
        closure = Closure(self._ordered.certificates).apply(linear, context).part
        # The solver's options may be for another solver than "auto" takes.
        _, outcome = self._stage(closure, Auto(), context.seconds_left(), solver_options={})
        return outcome.termination

    def _is_open(self) -> bool:
        return not self._context.must_stop() and not self._is_tight()

    def _is_tight(self) -> bool:
        """Whether the bound is the infimum."""
        bound, neared = self._context.bound, self._neared
        gap = self._context.settings.allowed_gap(neared) if neared < math.inf else 0.0
        return bound >= neared - gap

    def _stage(
        self, problem: Problem, method: Method, seconds: float, **changes: Any
    ) -> tuple[Method, Outcome]:
        """Solve a relaxation, and near its best points."""
        context, settings = self._context, self._context.settings
        inner = context.child(
            rel_gap=_GAP_SHARE * settings.rel_gap, abs_gap=_GAP_SHARE * settings.abs_gap, **changes
        )
        inner.executor, inner.ledger = context.executor, context.ledger
        try:
            with context.allowing(seconds):
                method, outcome = self._run(
                    problem, method, inner, partial(inner.seek_below, self._neared)
                )
        except Halt as halt:
            outcome = Outcome(halt.termination)
        context.nodes += inner.nodes
        context.notes += [note for note in inner.notes if note not in context.notes]
        record = context.believe if inner.rests_on_belief else context.prove
        record(min(inner.bound, inner.objective))
        overtime = context.overtime(_OVERTIME)
        for found in inner.points:
            if self._best and overtime.must_stop():
                break
            point = found[: len(self._ordered.part.columns)]
            if problem is self._hopeful:
                (point,) = self._ordered.forward(found[: len(problem.columns)])
            if problem.leader.at(found[: len(problem.columns)]) < self._neared:
                self._near(point, overtime)
        return method, outcome

    def _near(self, point: Floats, context: Context) -> None:
        """Take the longest step that the gap allows, or a longer one if the check sees ties."""
        problem, certificates = self._ordered.part, self._ordered.certificates
        value = problem.leader.at(point)
        gap = self._context.settings.allowed_gap(value)
        noise = _GAP_SHARE * gap + tolerances.ZERO * problem.leader.terms(point)
        if self._guarantee(point, point, context) <= value + noise:
            self._neared = value
            return
        if (step := strict_step(problem, certificates, point, context)) is None:
            return
        loss = problem.leader.at(step.target) - value
        room = 0.99 * gap - min(value - self._context.bound, _GAP_SHARE * gap)
        share = room / loss if loss > 0 else 1.0
        share = min(max(share, tolerances.PRICED / step.margin / _GROWTH**2), 1.0)
        while not context.must_stop():
            moved = point + share * (step.target - point)
            allowed = problem.leader.at(moved) + max(noise, tolerances.CHECK * abs(value))
            if self._guarantee(moved, point if loss > noise else moved, context) <= allowed:
                self._neared = min(value, self._context.objective)
                return
            if share == 1:
                return
            share = min(share * _GROWTH, 1.0)

    def _guarantee(self, point: Floats, limit: Floats, context: Context) -> float:
        """Offer the point's worst case, and return it. The point is on the way to the `limit`."""
        forms, columns = self._forms, self._forms.stated.columns
        stated = forms.inverted(point[: len(forms.checked.columns)])
        if (checked := best_checked(forms, [stated], context, pessimistic=True)[0]) is None:
            return math.inf
        if self._context.offer(checked.point, value := value_of(forms.stated, checked.point)):
            moved = (point != limit)[: len(columns)] & (columns.owner == LEADER)
            self._best, self._moved = checked, [columns.names[j] for j in np.flatnonzero(moved)]
        return value

    def _note(self, termination: Termination) -> str:
        context = self._context
        if not self._is_tight():
            if termination is not Termination.COMPLETED:
                return ""
            if context.bound == -math.inf:
                return "The optimistic problem may be unbounded. Bound the prices."
            return (
                "The bound relies on ties that may not all be broken the leader's way, and no "
                "decision was found that nears it."
            )
        if not self._moved:
            return ""
        wider = " No margin within the gap differs from a tie, so ask for a wider gap."
        return (
            "The optimum appears not to be attained: the guarantee nears the bound towards a "
            f"decision at which a follower is indifferent. The point moves {listing(self._moved)} "
            "just far enough from there that the follower loses by hurting the leader."
            f"{'' if context.is_settled else wider}"
        )


def _for_rows_alone(ordered: Adversarial, hopeful: list[int]) -> Problem | None:
    """If there are certificates, the relaxation in which ties go against the leader's rows, but not
    against its objective. Its closure is the smaller search, and mostly has the same optimum."""
    if not ordered.certificates:
        return None
    problem = ordered.part
    nothing = Objective("", np.zeros(len(problem.columns)))
    goals = (nothing if k in hopeful else goal for k, goal in enumerate(problem.tie_breaks))
    return replace(problem, tie_breaks=tuple(goals))
