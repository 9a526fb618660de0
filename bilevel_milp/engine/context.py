"""What one solve shares with all that runs inside it: the deadline, the incumbent and the bound.

`solve` makes the root. Every other context derives from it, and so keeps the same deadline.
"""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.settings import Settings
from bilevel_milp.result import Termination

if TYPE_CHECKING:
    from bilevel_milp.engine.reduction import Reduced
    from bilevel_milp.search.ledger import Ledger

_REPORT_EVERY = 0.1  # Seconds between reports of a bound that creeps.
_STEP_SECONDS, _COEFFICIENT_SECONDS = 6e-4, 7e-7
_POINTS_KEPT = 4  # Earlier points stand in if the best one fails the check.


class Halt(Exception):
    """Ends a run from any depth. Its points and its bound are already with the context."""

    def __init__(self, termination: Termination = Termination.COMPLETED) -> None:
        self.termination = termination


@dataclass
class _Clock:
    started: float
    deadline: float
    """When the methods must stop. It leaves time for the check before the `limit`."""
    limit: float
    interrupted: bool = False
    work: float = 0.0
    most_work: float = math.inf
    tasks: int = 0


class _Record:
    """How far one problem is solved. Its reductions share the record, each in its own unit."""

    def __init__(self, listener: Callable[[], None], node_limit: float = math.inf) -> None:
        self.listener, self.node_limit, self.lock = listener, node_limit, threading.Lock()
        self.objective, self.cutoff, self.bound = math.inf, math.inf, -math.inf
        self.nodes, self.next_report = 0, 0.0
        self.proved, self.believed, self.refuted = -math.inf, -math.inf, False
        self.stops_when_settled = False

    def weigh(self) -> None:
        """The bound is the best that was proved, or believed and not refuted by a point."""
        if self.objective == -math.inf:
            self.refuted = True
        elif self.objective < self.believed:
            slack = tolerances.CHECK * abs(self.objective) + (self.objective - self.cutoff)
            self.refuted |= self.believed - self.objective > slack
        self.bound = self.proved if self.refuted else max(self.proved, self.believed)


class Context:
    """A method tells its context of each point that it finds and each bound that it proves.

    Values are those of the minimised objective. A bound of `inf` says "infeasible", and an
    objective of `-inf` says "unbounded, starting from this point".

    Attributes:
        points: The latest improving points that were offered here, best first.
        history: The seconds, the objective and the bound, whenever one of them moved.
        start: A checked point of the root problem to begin from, if the user gave one.
        prefers_lps: Whether the search branches by itself even on a plain MILP.
        notes: Sentences for the result's message.
        executor, ledger: Where a long search sends its tasks, and keeps what a checkpoint saves.
            A subproblem has neither, unless it is given them.
    """

    def __init__(
        self, settings: Settings | None = None, listener: Callable[[Context], None] | None = None
    ) -> None:
        self.settings = settings = settings or Settings()
        self.highs_options: dict[str, Any] = {"random_seed": int(settings.seed)}
        self.points: deque[Floats] = deque(maxlen=_POINTS_KEPT)
        self.history: list[tuple[float, float, float]] = []
        self.notes: list[str] = []
        self.start: Floats | None = None
        self.prefers_lps = False
        self.executor: Any = None
        self.ledger: Ledger | None = None
        self._found = [math.inf]  # The objective of `incumbent`, in the record's unit.
        now = time.perf_counter()
        limit = math.inf if settings.time_limit is None else now + settings.time_limit
        self._clock = _Clock(now, limit, limit)
        self._record = _Record(partial(listener, self) if listener else lambda: None)
        self._outer: tuple[_Record, ...] = ()  # Of the problems that this is a subproblem of.
        self._postsolve: tuple[tuple[Reduced[Any], Context], ...] = ()
        self._unit, self._takes_points, self._takes_bounds = 1.0, True, True
        self._believes = False

    def child(self, *, node_limit: float = math.inf, **changes: Any) -> Context:
        """For a subproblem, with points, a bound and nodes of its own, and changed settings."""
        child = Context(replace(self.settings, **changes))
        child.highs_options, child._clock = self.highs_options, self._clock
        child._record, child._outer = _Record(self.tick, node_limit), (self._record, *self._outer)
        return child

    def through(self, reduced: Reduced[Any]) -> Context:
        """For a reduced problem. Each point and bound is mapped back to this one as it arrives."""
        child, unit = copy(self), reduced.objective_unit
        child.settings = replace(self.settings, abs_gap=self.settings.abs_gap / unit)
        child.points, child._unit = deque(maxlen=_POINTS_KEPT), self._unit * unit
        child._found = [math.inf]
        child._postsolve = ((reduced, self), *self._postsolve)
        child._takes_points &= reduced.relation != "relaxation"
        child._takes_bounds &= reduced.relation != "restriction"
        return child

    def believing(self) -> Context:
        """For a search that rests on a MIP solver's bounds. What it proves is only believed."""
        same = copy(self)
        same._believes = True
        return same

    def alone(self) -> Context:
        """For a search that stays in this process, as the workers are busy with another."""
        same = copy(self)
        same.executor, same.settings = None, replace(self.settings, threads=1)
        return same

    def overtime(self, seconds: float) -> Context:
        """For work that must finish, such as a check. It has default settings, and may go on for
        `seconds` past the limit; or from now, if a method has already overrun it."""
        left = self._clock.limit + seconds - time.perf_counter()
        return Context(Settings(time_limit=max(left, seconds / 3) if left > 0 else seconds))

    @property
    def objective(self) -> float:
        """The incumbent's value."""
        return self._record.objective / self._unit

    @property
    def incumbent(self) -> Floats | None:
        """The best of `points`."""
        return self.points[0] if self.points else None

    @property
    def cutoff(self) -> float:
        """Nothing at or above this value is worth finding."""
        return self._record.cutoff / self._unit

    @property
    def bound(self) -> float:
        return self._record.bound / self._unit

    @property
    def is_settled(self) -> bool:
        """Whether the bound has met the cutoff, so that nothing is left to search."""
        return self._record.bound >= self._record.cutoff

    @property
    def takes_points(self) -> bool:
        """False in a relaxation, from which only bounds go back."""
        return self._takes_points

    @property
    def nodes(self) -> int:
        return self._record.nodes

    @nodes.setter
    def nodes(self, count: int) -> None:
        self._record.nodes = count

    def offer(self, point: Floats, objective: float) -> bool:
        """Keep a feasible point if it is the best so far, and say whether it is."""
        with self._record.lock:
            if objective >= self.objective or not self._takes_points:
                return False
            self.points.appendleft(point := np.array(point, dtype=float))
            self._found[0] = objective * self._unit
            for reduced, parent in self._postsolve:
                parent.points.appendleft(point := reduced.invert([point]))
                parent._found[0] = self._found[0]
            self.seek_below(objective)
            self.report()
            return True

    def best(self) -> tuple[Floats | None, float]:
        """`incumbent` and its objective, which is above `objective` if others found a better."""
        with self._record.lock:
            return self.incumbent, self._found[0] / self._unit

    def standing(self) -> tuple[list[Floats], float, float, float]:
        """At one moment: the points, the objective, the bound, and the bound without beliefs."""
        with self._record.lock:
            objective, proved = self.objective, self._record.proved / self._unit
            return list(self.points), objective, min(self.bound, objective), min(proved, objective)

    def recall(self, point: Floats, objective: float) -> None:
        """Offer a point of an earlier run. Even if it is not the best, heuristics start from it."""
        if not self.offer(point, objective) and not self.points:
            self.points.append(point)
            self._found[0] = objective * self._unit

    def hear_of(self, objective: float) -> None:
        """Another process has a point with this objective."""
        with self._record.lock:
            self.seek_below(min(objective, self.objective))

    def seek_below(self, objective: float, cutoff: float | None = None) -> None:
        """Go on as if there were a point with this objective."""
        if cutoff is None:
            gap = self.settings.allowed_gap(objective) if math.isfinite(objective) else 0.0
            cutoff = objective - gap
        self._record.objective, self._record.cutoff = objective * self._unit, cutoff * self._unit
        self._record.weigh()

    def prove(self, bound: float) -> None:
        """Record that no feasible point is below `bound`."""
        record, bound = self._record, bound * self._unit if self._takes_bounds else -math.inf
        with record.lock:
            before = record.bound
            if self._believes:
                record.believed = max(record.believed, bound)
            else:
                record.proved = max(record.proved, bound)
            record.weigh()
            if before == -math.inf < record.bound or self.seconds() >= record.next_report:
                self.report()

    def believe(self, bound: float) -> None:
        """Record a MIP solver's bound, which has no evidence. A point below it withdraws it."""
        if self._takes_bounds:
            with self._record.lock:
                self._record.believed = max(self._record.believed, bound * self._unit)
        self.tick()

    def start_over(self) -> None:
        """Forget the points and the bound, for a search that must find its own. The nodes stay."""
        nodes, self._record = self.nodes, _Record(self._record.listener, self._record.node_limit)
        self.nodes, self._found[0] = nodes, math.inf
        self.points.clear()
        self.history[:] = [(seconds, value, -math.inf) for seconds, value, _ in self.history]

    @property
    def rests_on_belief(self) -> bool:
        """Whether the bound is more than what was proved."""
        return self._record.bound > self._record.proved

    def tick(self) -> None:
        """Keep the display moving."""
        self.prove(-math.inf)

    def report(self) -> None:
        record, seconds = self._record, self.seconds()
        state = (record.objective, min(record.bound, record.objective))
        record.next_report = seconds + _REPORT_EVERY
        if state != (self.history[-1][1:] if self.history else (math.inf, -math.inf)):
            self.history.append((seconds, *state))
        record.listener()

    @property
    def deadline(self) -> float:
        return self._clock.deadline

    @property
    def interrupted(self) -> bool:
        return self._clock.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._clock.interrupted = value

    def seconds(self) -> float:
        return time.perf_counter() - self._clock.started

    def seconds_left(self) -> float:
        for record in (self._record, *self._outer):
            is_done = record.stops_when_settled and record.bound >= record.cutoff
            if is_done or record.nodes >= record.node_limit:
                return 0.0
        clock = self._clock
        is_over = clock.interrupted or clock.work >= clock.most_work
        return 0.0 if is_over else clock.deadline - time.perf_counter()

    @property
    def work(self) -> float:
        """About the seconds that the solvers have taken. It is counted, so it repeats exactly."""
        return self._clock.work

    def count_work(self, coefficients: int) -> None:
        """For one LP, or one step of a MIP solver, on a matrix with so many coefficients."""
        self._clock.work += _STEP_SECONDS + _COEFFICIENT_SECONDS * coefficients

    @property
    def tasks(self) -> int:
        """How many have come back from workers."""
        return self._clock.tasks

    def count_tasks(self, count: int) -> None:
        self._clock.tasks += count

    @contextmanager
    def working_until(self, work: float) -> Iterator[None]:
        """Meanwhile it is time to stop once `work` has been reached."""
        before, self._clock.most_work = self._clock.most_work, min(self._clock.most_work, work)
        try:
            yield
        finally:
            self._clock.most_work = before

    @contextmanager
    def until_settled(self) -> Iterator[None]:
        """Meanwhile it is time to stop once the bound meets the cutoff, whoever has moved them."""
        self._record.stops_when_settled = True
        try:
            yield
        finally:
            self._record.stops_when_settled = False

    def reserve(self, seconds: float, share: float = 1 / 3) -> None:
        """Stop early enough to leave this time for the check, or this share of what is left."""
        self._clock.deadline -= min(seconds, max(self.seconds_left(), 0.0) * share)

    @contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Meanwhile the deadline is this far from now, even past the limit. Ctrl-C still stops."""
        clock = self._clock
        before = clock.deadline, clock.limit
        clock.deadline = clock.limit = time.perf_counter() + seconds
        try:
            yield
        finally:
            clock.deadline, clock.limit = before

    def must_stop(self) -> bool:
        return self.seconds_left() <= 0

    def keep_time(self) -> None:
        """Raise `Halt` if it is time to stop."""
        if self.must_stop():
            raise Halt(self.reason())

    def reason(self) -> Termination:
        """Why `must_stop`."""
        return Termination.INTERRUPTED if self.interrupted else Termination.TIME_LIMIT

    def termination(self) -> Termination:
        """How an exact method ended: with a proof, at a limit, or at an unsolved subproblem."""
        if self.is_settled:
            return Termination.COMPLETED
        return self.reason() if self.must_stop() else Termination.NUMERICAL_TROUBLE
