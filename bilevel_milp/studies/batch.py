"""Run many solves, here or on an executor, so that none can lose another's row."""

import logging
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing, contextmanager
from numbers import Integral
from typing import Any

import pandas as pd

from bilevel_milp.errors import OptionError
from bilevel_milp.result import Result
from bilevel_milp.search.executors import as_executor
from bilevel_milp.solving.progress import BAR_DELAY, new_bar, wants_bar
from bilevel_milp.studies.trial import Row, Trial, failure
from bilevel_milp.worker import Processes

OnResult = Callable[[pd.Series], object]
Finished = Generator[tuple[int, Row], None, None]

_TICK = 0.25  # Seconds between redraws of the bar, and between chances to notice Ctrl-C.


def run(
    trials: Sequence[Trial],
    columns: Sequence[str],
    jobs: int,
    executor: Executor | None,
    on_result: OnResult | None,
    progress: bool | None,
) -> dict[int, Row]:
    """The rows by trial, in the trials' order. After Ctrl-C, those that had finished."""
    executor = _usable(jobs, executor)
    if on_result is not None and not callable(on_result):
        raise OptionError(f"on_result must be a function that takes a row, not {on_result!r}.")
    rows: dict[int, Row] = {}
    here = executor is None and jobs == 1
    finished = _here(trials, progress) if here else _elsewhere(trials, jobs, executor)
    try:
        with closing(finished), _bar(len(trials), progress) as advance:
            for place, outcome in finished:
                rows[place] = row = {**trials[place].labels, **outcome}
                advance(row)
                if on_result is not None:
                    on_result(pd.Series(row, index=columns, dtype=object))
    except KeyboardInterrupt:
        logging.getLogger(__name__).warning(
            "Interrupted: the table holds the %d of %d solves that finished.",
            len(rows),
            len(trials),
        )
    return dict(sorted(rows.items()))


def _usable(jobs: int, executor: Any) -> Executor | None:
    if not isinstance(jobs, Integral) or jobs < 1:
        raise OptionError(f"jobs must be a whole number, at least 1; it is {jobs!r}.")
    if executor is not None and jobs != 1:
        raise OptionError("Give jobs or executor, not both: an executor has its own workers.")
    return None if executor is None else as_executor(executor)


def _here(trials: Sequence[Trial], progress: bool | None) -> Finished:
    found: list[Result] = []
    for place, trial in enumerate(trials):
        yield place, trial.run(progress, found)


def _elsewhere(trials: Sequence[Trial], jobs: int, given: Executor | None) -> Finished:
    executor = Processes(jobs) if given is None else given
    pending: dict[Future[Row], int] = {}
    try:
        for place, trial in enumerate(trials):
            pending[_submit(executor, trial)] = place
        while pending:
            # Some executors never tell `wait` of a future that was cancelled.
            wait(pending, _TICK, FIRST_COMPLETED)
            for future in [future for future in pending if future.done()]:
                yield pending.pop(future), _outcome(future)
    finally:
        for future in pending:
            future.cancel()
        if given is None:
            executor.shutdown()


def _submit(executor: Executor, trial: Trial) -> Future[Row]:
    try:
        return executor.submit(trial.run)
    except Exception as error:
        broken: Future[Row] = Future()
        broken.set_exception(error)
        return broken


def _outcome(future: Future[Row]) -> Row:
    try:
        return future.result()
    except Exception as error:
        return failure(error)


@contextmanager
def _bar(total: int, progress: bool | None) -> Iterator[Callable[[Row], None]]:
    """Counts the solves and shows the last one's figures. A thread keeps its clock going."""
    if not wants_bar(progress):
        yield lambda row: None
        return
    layout = "{n}/{total} solves |{bar}| {elapsed}{postfix}"
    bar = new_bar(total=total, delay=BAR_DELAY, miniters=0, bar_format=layout)
    over = threading.Event()

    def tick() -> None:
        while not over.wait(_TICK):
            bar.update(0)

    def advance(row: Row) -> None:
        last = (
            "last: incumbent {objective:.6g}, bound {bound:.6g}, gap {gap:.2%}, {nodes:.0f} nodes"
        )
        bar.set_postfix_str(last.format_map(row).replace("nan%", "-").replace("nan", "-"), False)
        bar.update()

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield advance
    finally:
        over.set()
        clock.join()
        bar.close()
