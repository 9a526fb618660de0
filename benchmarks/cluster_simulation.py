"""A simulation of one solve on many workers, on one core.

    python benchmarks/cluster_simulation.py                 16 and 64 workers, in about 20 minutes
    python benchmarks/cluster_simulation.py --workers 8 --problems 0

Only the clock is simulated. The real coordinator hands out real tasks, and each simulated worker
has LPs and pseudocosts of its own. The tasks run one after another, and each takes the processor
time that it took here. So the extra nodes are real too.

The coordinator and Dask's scheduler share one core, as they do under dask-jobqueue. That core's
time for each task, and the delay of a task, are first measured on a LocalCluster. The workers have
started already, none fails, and a running task hears of no better point.
"""

from __future__ import annotations

import argparse
import heapq
import itertools
import sys
import time
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from cluster import local_cluster
from families import packing

import bilevel_milp as bm
from bilevel_milp.search import subtrees, tasks, team
from bilevel_milp.search.executors import Workers, as_executor
from bilevel_milp.search.parallel import Coordinator

PROBLEMS = (
    partial(bm.generate.judice_faustino, 200, 100, seed=400),
    partial(packing, 80, 400),
)
TARGET = 0.7  # The efficiency at 64 workers.
_TASK_BYTES = 50_000  # Each way. A real task has about as many.


class Costs(NamedTuple):
    """The seconds that Dask takes for a task: of the scheduler's core, and besides."""

    scheduler: float
    delay: float


def measured_costs() -> Costs:
    with local_cluster(workers=1) as client:
        executor, trips = as_executor(client), []
        began = time.process_time()
        for _ in range(200):
            sent = time.perf_counter()
            executor.submit(bytes, bytes(_TASK_BYTES)).result()
            trips.append(time.perf_counter() - sent)
        scheduler = (time.process_time() - began) / len(trips)
    return Costs(scheduler, max(sorted(trips)[len(trips) // 2] - scheduler, 0.0))


class Simulated(Executor):
    """`now` is the time on the coordinator's core, which has been busy for `load` of it."""

    def __init__(self, workers: int, costs: Costs) -> None:
        self._max_workers, self._costs, self._order = workers, costs, itertools.count()
        self._idle, self._running = deque(range(workers)), list[Any]()
        self.now = self.load = self.busy = 0.0
        self._mark = time.process_time()

    def clock(self) -> float:
        """All that this process computes outside a task is on the coordinator's core."""
        self._spend(time.process_time() - self._mark)
        self._mark = time.process_time()
        return self.now

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        self._spend(self._costs.scheduler / 2)
        sent, worker = self.clock(), self._idle.popleft()
        with patch.object(tasks, "own_name", lambda: (0, worker)):
            result = function(*arguments)
        seconds, self._mark = time.process_time() - self._mark, time.process_time()
        self.busy += seconds
        back, future = sent + seconds + self._costs.delay, Future[Any]()
        heapq.heappush(self._running, (back, next(self._order), worker, future, result))
        return future

    def await_task(self) -> None:
        """Go on to when the next task comes back, and take in all that have by then."""
        self.now = until = max(self.clock(), self._running[0][0] if self._running else 0.0)
        while self._running and self._running[0][0] <= until:
            _, _, worker, future, result = heapq.heappop(self._running)
            self._spend(self._costs.scheduler / 2)
            self._idle.append(worker)
            if not future.cancelled():
                future.set_result(result)

    def _spend(self, seconds: float) -> None:
        self.now, self.load = self.now + seconds, self.load + seconds


def _start(self: Any) -> None:
    """In place of the coordinator's thread, each wait makes one step."""
    executor = self._context.executor
    self._coordinator = Coordinator(Workers(executor), self._jobs, executor.clock)
    self._stack.callback(self._coordinator.close)
    self._coordinator.step()
    _wait(self)


def _wait(self: Any) -> None:
    self._context.executor.await_task()
    self._coordinator.step()


def simulate(problem: bm.Problem, workers: int, costs: Costs) -> tuple[bm.Result, Simulated]:
    with (
        patch.multiple(team.Team, _start=_start, wait=_wait),
        patch.object(subtrees, "time", SimpleNamespace(perf_counter=time.process_time)),
    ):
        executor = Simulated(workers, costs)
        result = bm.solve(replace(problem), executor=executor)
    executor.clock()
    return result, executor


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, nargs="+", default=[16, 64])
    parser.add_argument("--problems", type=int, nargs="+", default=range(len(PROBLEMS)))
    options, costs, is_met = parser.parse_args(), measured_costs(), True
    print(f"A task takes {costs.scheduler:.4f} s of the scheduler, and waits {costs.delay:.4f} s.")
    print("| Problem | Alone, s | Workers | Seconds | Efficiency | Nodes | Busy | Coordinator |")
    for problem in (PROBLEMS[k]() for k in options.problems):
        began = time.process_time()
        alone, seconds = bm.solve(replace(problem)), time.process_time() - began
        for workers in options.workers:
            result, run = simulate(problem, workers, costs)
            efficiency = seconds / (workers * run.now)
            print(
                f"| {problem.name} | {seconds:.0f} | {workers} | {run.now:.1f} |",
                f"{efficiency:.0%} |",
                f"{result.nodes / alone.nodes - 1:+.0%} | {run.busy / workers / run.now:.0%} |",
                f"{run.load / run.now:.0%} |",
                flush=True,
            )
            is_same = abs(result.objective - alone.objective) <= 2e-6 * abs(alone.objective)
            is_met &= is_same and (workers != 64 or efficiency >= TARGET)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
