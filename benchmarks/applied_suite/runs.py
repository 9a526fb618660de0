"""One solve, timed and measured in a new process of its own."""

from __future__ import annotations

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import Any

from peers import Run

import bilevel_milp as bm
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.result import relative_gap

GRACE = 120  # Seconds past its limit after which a process is stopped.
Build = Callable[[], Any]


@dataclass(frozen=True)
class Solve:
    """What one method claims.

    Attributes:
        finished: It says that its point is optimal, or that there is none.
        rejected: Its point did not pass `bm.check`.
        message: Our result's, up to the check's remarks on ties.
        error: Why there is no claim, if the method raised an exception or its process died.
        memory: The peak of the whole process, in MiB.
    """

    seconds: float = math.inf
    finished: bool = False
    objective: float | None = None
    bound: float | None = None
    rejected: bool = False
    maximize: bool = False
    method: str = ""
    message: str = ""
    error: str = ""
    memory: float = 0.0

    @property
    def has_point(self) -> bool:
        return self.objective is not None and not self.rejected

    @property
    def proved(self) -> bool:
        return self.finished and self.has_point

    @property
    def gap(self) -> float:
        if self.objective is None or self.bound is None:
            return math.inf
        return 0.0 if self.finished else relative_gap(self.objective, self.bound)


def default(build: Build, *, limit: float, read_first: bool = False) -> Solve:
    """Time `bm.solve`, with the reading of the model unless `read_first`."""
    reading = Reading(model := build())
    if read_first:
        model, _ = reading, reading.binding  # The first use of `binding` reads the model.
    solve = bm.solve  # Its first use imports the solvers, which the peers are not timed for either.
    start = time.perf_counter()
    result = solve(model, time_limit=limit, threads=1, progress=False)
    seconds = time.perf_counter() - start
    verdict = result.check and result.check.message
    return Solve(
        seconds,
        result.status == "optimal",
        result.objective,
        result.bound,
        maximize=reading.binding.problem.leader.maximize,
        method=result.method,
        message=result.message.partition(verdict)[0].strip() if verdict else result.message,
    )


def general(peer: Callable[[bm.Problem, float], Run], build: Build, *, limit: float) -> Solve:
    """Run one of peers.py's solvers, and check its point."""
    problem = bm.Problem.from_pyomo(build())
    run, rejected = peer(problem, limit), False
    if run.point is not None:
        values = dict(zip(problem.columns.names, run.point.tolist(), strict=True))
        rejected = not bm.check(problem, values).feasible
    return Solve(run.seconds, run.finished, run.objective, run.bound, rejected)


def specialised(method: Callable[..., Run], *, limit: float) -> Solve:
    run = method(limit=limit)
    return Solve(run.seconds, run.finished, run.objective, run.bound)


def isolated(task: Callable[..., Solve], *arguments: Any, limit: float, **options: Any) -> Solve:
    """Run one of the functions above in a new process."""
    spawn = multiprocessing.get_context("spawn")
    receiver, sender = spawn.Pipe(duplex=False)
    call = sender, task, arguments, {"limit": limit, **options}
    process = spawn.Process(target=_answer, args=call)
    process.start()
    sender.close()
    try:
        if receiver.poll(limit + GRACE):
            return receiver.recv()
        return Solve(error=f"It was still running {GRACE} s after its limit.")
    except EOFError:
        process.join()
        return Solve(error=f"Its process ended with the code {process.exitcode}.")
    finally:
        process.kill()
        process.join()


def _answer(
    sender: Connection, task: Callable[..., Solve], arguments: tuple, options: dict[str, Any]
) -> None:
    try:
        solve = task(*arguments, **options)
    except Exception as error:
        solve = Solve(error=f"{type(error).__name__}: {error}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sender.send(replace(solve, memory=peak / (2**20 if sys.platform == "darwin" else 2**10)))
