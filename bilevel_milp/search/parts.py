"""Solve the independent parts of a system, and add up their points and their bounds.

With workers, parts are tasks, for ever longer slices of time. Each has a ledger of its own, so that
any worker can go on with it. Once fewer are left than there are workers, all share each one's tree.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Complementarity, Context, Scaling, Verdict
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.search.decomposition import Decomposed
from bilevel_milp.search.jobs import Job, Task
from bilevel_milp.search.ledger import Ledger
from bilevel_milp.search.plain import fingerprint
from bilevel_milp.search.team import Team

Solve = Callable[[Complementarity, Scaling, Context], object]

FIRST_SLICE = 0.5
"""Seconds. A part's next slice is twice as long."""
_DOUBLINGS, _FEW_NODES = 3, 100  # After so many, only one with so few nodes grows.
_MOST_AT_ONCE = 50  # Parts in a task.


class Progress(NamedTuple):
    """How far the part at `place` is solved. `entries` are those of its ledger."""

    place: int
    point: Floats
    objective: float
    bound: float
    entries: dict[str, Any]
    slices: int = 0


@dataclass(frozen=True, eq=False)
class _Solver:
    decomposed: Decomposed
    scaling: Scaling
    gap: float
    solve: Solve

    def begin(self, part: Progress, context: Context, **changes: int) -> Context:
        inner = context.child(rel_gap=0.0, abs_gap=self.gap, **changes)
        inner.ledger = Ledger(part.entries)
        inner.offer(part.point, part.objective)
        return inner

    def run(self, part: Progress, inner: Context) -> None:
        parts = self.decomposed.parts
        system, unit = parts[part.place], self.scaling.unit[parts.entries[part.place]]
        self.solve(system, Scaling.with_units(system.program, unit), inner)

    def serve(self, context: Context, request: tuple[list[Progress], float]) -> list[Any]:
        """For each part that it gets to in time: its progress, its nodes, and if it is done."""
        (parts, seconds), replies = request, []
        with context.allowing(min(seconds, context.seconds_left())):
            for part in parts:
                self.run(part, inner := self.begin(part, context, threads=1))
                is_done = inner.is_settled or not inner.must_stop()
                replies.append((_progress(part, inner), inner.nodes, is_done))
                if context.must_stop():
                    break
        return replies

    def server(self, context: Context) -> Callable[[Any], Any]:
        return partial(self.serve, context)


def _progress(part: Progress, inner: Context) -> Progress:
    entries = inner.ledger.entries() if inner.ledger and not inner.is_settled else {}
    point, objective = inner.best()
    point, bound = part.point if point is None else point, max(part.bound, inner.bound)
    return Progress(part.place, point, objective, bound, entries, part.slices)


class _Parts(Job):
    def __init__(self, solver: _Solver, parts: list[Progress], context: Context) -> None:
        self.context, self.make_server, self._solver = context, solver.server, solver
        self.parts, self.bounds = parts, np.array([part.bound for part in parts])
        self.waiting = deque(p.place for p in parts if p.objective - p.bound > solver.gap)
        self.lent, self._nodes, self._workers, self._lock = 0, 0, 1, threading.RLock()
        self._here: tuple[Progress, Context] | None = None

    @property
    def has_task(self) -> bool:
        """A part that has had a slice gets another only while there are parts for all workers."""
        with self._lock:
            is_many = len(self.waiting) + self.lent >= max(self._workers, 2)
            return bool(self.waiting) and (is_many or not self.parts[self.waiting[0]].slices)

    @property
    def is_open(self) -> bool:
        with self._lock:
            return self.has_task or self.lent > 0

    def next_task(self, free: int, workers: int, most_seconds: float) -> Task | None:
        with self._lock:
            self._workers = max(workers, self._workers)
            if not self.has_task:
                return None
            count = min(len(self.waiting) // (4 * workers) + 1, _MOST_AT_ONCE)
            parts = [self.parts[self.waiting.popleft()] for _ in range(count)]
            self.lent += count
        return Task((parts, min(FIRST_SLICE * 2 ** parts[0].slices, most_seconds)), parts)

    def finish(self, task: Task, reply: list[Any]) -> None:
        with self._lock:
            for part, nodes, is_done in reply:
                grows = part.slices < _DOUBLINGS or nodes <= _FEW_NODES
                self._record(part._replace(slices=part.slices + grows))
                self._nodes += nodes
                if not is_done:
                    self.waiting.append(part.place)
            self.waiting.extendleft(part.place for part in task.taken[len(reply) :])
            self.lent -= len(task.taken)

    def put_back(self, task: Task) -> None:
        self.finish(task, [])

    def count_nodes(self) -> int:
        with self._lock:
            new, self._nodes = self._nodes, 0
        self.context.nodes += new
        return new

    def solve_here(self, place: int) -> None:
        """To the end, with the workers on its tree."""
        context, part = self.context, self.parts[place]
        inner = self._solver.begin(part, context)
        inner.executor = context.executor
        if not (part.entries or context.ledger):
            inner.ledger = None
        self._here = part, inner
        self._solver.run(part, inner)
        context.nodes += inner.nodes
        self._record(_progress(part, inner))
        self._here = None

    def entry(self) -> list[Progress]:
        here, parts = self._here, self.parts.copy()
        if here:
            parts[here[0].place] = _progress(*here)
        return [part._replace(slices=0) for part in parts]

    def _record(self, part: Progress) -> None:
        self.parts[part.place], self.bounds[part.place] = part, part.bound
        self.context.prove(self._solver.decomposed.invert_bound(self.bounds))


def solve_by_parts(
    decomposed: Decomposed, scaling: Scaling, context: Context, solve: Solve
) -> None:
    """Improve the context's point and bound part by part. `solve` must pickle."""
    total, system, ledger = decomposed.invert_bound, decomposed.parts.system, context.ledger
    key = f"parts {fingerprint(system.program, system.first, system.second)}" if ledger else ""
    saved = ledger and ledger.get(key)
    parts = list(map(Progress._make, saved)) if saved else _shares(decomposed, scaling, context)
    bound, objective = total([p.bound for p in parts]), total([p.objective for p in parts])
    gap = context.settings.allowed_gap(np.clip(0.0, bound, objective)) / (2 * len(parts))
    job = _Parts(solver := _Solver(decomposed, scaling, gap, solve), parts, context)
    if ledger:
        ledger.resumed.setdefault(key, bool(saved))
        ledger.keep(key, job.entry)
    context.prove(bound)

    def is_over() -> bool:
        return context.bound == math.inf or context.must_stop()

    with Team(context, job) as team:
        while team.has_workers and job.is_open and not is_over():
            if team.needs_help() and (task := job.next_task(1, 1, math.inf)):
                job.finish(task, solver.serve(context, task.request))
            else:
                team.wait()
            job.count_nodes()
    for place in job.waiting:
        if not is_over():
            job.solve_here(place)
    if max(values := [part.objective for part in parts]) < math.inf:
        context.offer(decomposed.invert([part.point for part in parts]), total(values))


def _shares(decomposed: Decomposed, scaling: Scaling, context: Context) -> list[Progress]:
    """Each part starts from its share of the context's point, and of the relaxation's bound."""
    start, solver = context.incumbent, solver_for(scaling.program(decomposed.whole), context)
    solved = solver.solve() is Verdict.OPTIMAL and solver.is_exact
    bounds = decomposed.shares(scaling.restore(solver.point()) if solved else None, -math.inf)
    if solved:  # Any one part may hold all that the point lacks of the safe bound.
        lack = solver.program.objective(solver.point()) - solver.objective
        bounds -= max(lack, 0.0) * scaling.objective_unit
    values = decomposed.shares(start, math.inf).tolist()
    points = decomposed.forward(np.zeros(decomposed.whole.width) if start is None else start)
    shares = zip(points, values, bounds.tolist(), strict=True)
    return [Progress(place, *share, {}) for place, share in enumerate(shares)]
