"""A simulation of one solve on many workers, on one core.

    python benchmarks/cluster_simulation.py                 16 and 64 workers, in about 15 minutes
    python benchmarks/cluster_simulation.py --workers 8 --problems 0

Only the clock is simulated. The real coordinator hands out real tasks, and each simulated worker
has LPs and pseudocosts of its own. The tasks run one after another, and each takes the processor
time that it took here. So the extra nodes are real too.

The coordinator and Dask's scheduler share one core, as they do under dask-jobqueue. That core's
time for each task, and the delay of a task, are first measured on a LocalCluster. The workers have
started already, none fails, and a running task hears of no better point.

A solve that is worth 64 workers takes too long to run this way. So with a slowdown, all searching
counts as that many times longer, as for a model with the same tree and slower LPs.
Where the solve alone is still open at the time limit, the workers stop once they reach its bound.
Neither side then turns depth first to save memory, which would hold its bound back.
"""

from __future__ import annotations

import argparse
import heapq
import math
import sys
import time
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from itertools import count, product
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

from cluster import local_cluster
from families import packing

import bilevel_milp as bm
from bilevel_milp.search import subtrees, tasks, team, tree
from bilevel_milp.search.executors import Workers, as_executor
from bilevel_milp.search.parallel import Coordinator

PROBLEMS = (partial(bm.generate.judice_faustino, 200, 100, seed=400), partial(packing, 90, 1))
TARGET, _LONG = 0.7, 600  # The efficiency, on a solve that takes so many seconds alone.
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

    def __init__(self, workers: int, costs: Costs, slowdown: float) -> None:
        self._max_workers, self._costs, self._slowdown = workers, costs, slowdown
        self._idle, self._running, self._order = deque(range(workers)), list[Any](), count()
        self.now = self.load = self.busy = 0.0
        self._mark = time.process_time()

    def clock(self) -> float:
        self._spend(self._lap())
        return self.now

    def step(self, coordinator: Coordinator) -> None:
        """Go on to when the next task comes back, and let the coordinator act on all that have."""
        self.now += self._slowdown * self._lap()  # The solve's own thread has run since the last.
        self.now = until = max(self.now, self._running[0][0] if self._running else 0.0)
        while self._running and self._running[0][0] <= until:
            _, _, worker, future, result = heapq.heappop(self._running)
            self._spend(self._costs.scheduler / 2)
            self._idle.append(worker)
            future.set_result(result)
        coordinator.step()
        self.clock()

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        self._spend(self._costs.scheduler / 2)
        sent, worker = self.clock(), self._idle.popleft()
        with patch.object(tasks, "own_name", lambda: (0, worker)):
            result = function(*arguments)
        seconds = self._slowdown * self._lap()
        self.busy += seconds
        back, future = sent + seconds + self._costs.delay, Future[Any]()
        heapq.heappush(self._running, (back, next(self._order), worker, future, result))
        return future

    def _lap(self) -> float:
        before, self._mark = self._mark, time.process_time()
        return self._mark - before

    def _spend(self, seconds: float) -> None:
        self.now, self.load = self.now + seconds, self.load + seconds


def simulate(problem: bm.Problem, executor: Simulated, slowdown: float, goal: float) -> bm.Result:
    """In place of the coordinator's thread, each wait of the solve makes one step."""

    def start(self: Any) -> None:
        self._coordinator = Coordinator(Workers(executor), self._jobs, lambda: executor.now)
        self._stack.callback(self._coordinator.close)
        while not self._coordinator.ready:
            wait(self)

    def wait(self: Any) -> None:
        executor.step(self._coordinator)
        self._context.interrupted = self._context._record.bound >= goal

    slow = SimpleNamespace(perf_counter=lambda: slowdown * time.process_time())
    with (
        patch.multiple(team.Team, _start=start, wait=wait),
        patch.object(team, "SECONDS_ALONE", team.SECONDS_ALONE / slowdown),
        patch.object(subtrees, "time", slow),
    ):
        return bm.solve(replace(problem), executor=executor)


@patch.object(tree, "MEMORY_BUDGET", 2**40)
def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, nargs="+", default=[16, 64])
    parser.add_argument("--problems", type=int, nargs="+", default=range(len(PROBLEMS)))
    parser.add_argument("--slowdowns", type=float, nargs="+", default=[1, 30])
    parser.add_argument("--time-limit", type=float, default=90)
    options, costs, is_met = parser.parse_args(), measured_costs(), True
    print(f"A task takes {costs.scheduler:.4f} s of the scheduler, and waits {costs.delay:.4f} s.")
    print("| Problem | Slowdown | Alone, s | Workers | Efficiency | Nodes | Busy | Coordinator |")
    for problem in (PROBLEMS[k]() for k in options.problems):
        began = time.process_time()
        alone = bm.solve(replace(problem), time_limit=options.time_limit)
        seconds, is_open = time.process_time() - began, alone.status != "optimal"
        goal = problem.leader.sign * alone.bound if is_open else math.inf
        print(f"{problem.name}: {alone.status} after {alone.nodes:,} nodes.")
        for slowdown, workers in product(options.slowdowns, options.workers):
            result = simulate(problem, run := Simulated(workers, costs, slowdown), slowdown, goal)
            efficiency = slowdown * seconds / (workers * run.now)
            print(
                f"| {problem.name} | {slowdown:g} | {slowdown * seconds:.0f} | {workers} |",
                f"{efficiency:.0%} | {result.nodes / alone.nodes - 1:+.0%} |",
                f"{run.busy / workers / run.now:.0%} | {run.load / run.now:.0%} |",
                flush=True,
            )
            is_met &= is_open or math.isclose(result.objective, alone.objective, rel_tol=2e-6)
            is_met &= efficiency >= TARGET or slowdown * seconds < _LONG
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
