"""A watchdog for solvers that overrun their own time limit.

On a large model, HiGHS's MIP solver and SCIP may look at neither clock nor callback for many
seconds. So such a run has a thread of its own, and the solve goes on without it if it is late.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from bilevel_milp.engine.context import Context

T = TypeVar("T")

LARGE = 5000
"""Coefficients. With fewer, the solvers keep time by themselves."""
_GRACE = 0.25  # Seconds.


def watched(run: Callable[[], T], context: Context, after_interrupt: float = _GRACE) -> T | None:
    """The run's answer, or None if it has not ended soon after the context said to stop."""
    pool = ThreadPoolExecutor(1)
    running = pool.submit(run)
    pool.shutdown(wait=False)
    while not (wait([running], 0.05).done or context.must_stop()):
        pass
    grace = after_interrupt if context.interrupted else _GRACE
    return running.result() if wait([running], grace).done else None
