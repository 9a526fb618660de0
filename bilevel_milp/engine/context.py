"""What one solve shares with whatever runs inside it: limits, the best point and the bound."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.highs import validate_options
from bilevel_milp.errors import OptionError
from bilevel_milp.result import Termination

_REPORT_EVERY = 0.1  # Seconds between reports of a bound that creeps.
_POLISH_OVERTIME = 0.2  # Seconds.
_POINTS_KEPT = 4  # Earlier points stand in if the best one fails the check.


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that every method honours."""

    time_limit: float | None = None
    rel_gap: float = 1e-6
    abs_gap: float = 1e-9
    threads: int = 1
    seed: int = 0
    tee: bool = False
    solver_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        limit = 0 if self.time_limit is None else self.time_limit
        for name, value, kind, least, most in (
            ("time_limit", limit, Real, 0, math.inf),
            ("rel_gap", self.rel_gap, Real, 0, 1e300),
            ("abs_gap", self.abs_gap, Real, 0, 1e300),
            ("threads", self.threads, Integral, 1, 2**31 - 1),
            ("seed", self.seed, Integral, 0, 2**31 - 1),
        ):
            if not (isinstance(value, kind) and least <= float(value) <= most):
                noun = "a whole number" if kind is Integral else "a number"
                raise OptionError(f"{name} must be {noun}, at least {least}; it is {value!r}.")
        if not isinstance(self.solver_options, Mapping):
            raise OptionError("solver_options must be a dict from option name to value.")

    def allowed_gap(self, objective: float) -> float:
        return max(self.abs_gap, self.rel_gap * abs(objective))


class Context:
    """A method tells its context of each point it finds and each bound it proves.

    Values are those of the minimised objective. A bound of `inf` says "infeasible", and an
    objective of `-inf` says "unbounded, starting from this point".
    """

    def __init__(
        self,
        settings: Settings | None = None,
        listener: Callable[[Context], None] | None = None,
        *,
        for_highs: bool = True,
    ) -> None:
        self.settings = settings = settings or Settings()
        self.highs_options = dict(settings.solver_options) if for_highs else {}
        validate_options(self.highs_options)
        self.highs_options.setdefault("random_seed", int(settings.seed))
        self.started = time.perf_counter()
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self.deadline = self.started + limit
        self.interrupted = False
        self.objective, self.bound, self.nodes = math.inf, -math.inf, 0
        self.cutoff = math.inf
        """Nothing at or above this value is worth finding."""
        self.points: deque[Floats] = deque(maxlen=_POINTS_KEPT)
        """The latest improving points, best first."""
        self.history: list[tuple[float, float, float]] = []
        self._listener = listener
        self._outer: Context | None = None
        self._next_report = self._reserved = 0.0
        self._lock = threading.Lock()

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def seconds_left(self) -> float:
        if self._outer is not None:
            return self._outer.seconds_left()
        return 0.0 if self.interrupted else self.deadline - time.perf_counter()

    def must_stop(self) -> bool:
        return self.seconds_left() <= 0

    def reason(self) -> Termination:
        """Why `must_stop`."""
        return Termination.INTERRUPTED if self.interrupted else Termination.TIME_LIMIT

    def reserve(self, seconds: float) -> None:
        """Stop early enough to leave this time for the check, or a third of what is left."""
        self._reserved = min(seconds, max(self.seconds_left(), 0.0) / 3)
        self.deadline -= self._reserved

    def overtime(self, seconds: float) -> Context:
        """A new context for work that must finish, such as a check: it allows `seconds` more."""
        if self._outer is not None:
            return self._outer.overtime(seconds)
        left = max(self.deadline - time.perf_counter(), 0.0) + self._reserved
        return Context(Settings(time_limit=left + seconds))

    def nested(self, **changes: Any) -> Context:
        """A new context for a subproblem. It stops when this one does, and keeps its bar alive."""
        inner = Context(
            replace(self.settings, **changes), lambda _: self.prove(-math.inf), for_highs=False
        )
        inner.highs_options, inner._outer = self.highs_options, self
        return inner

    def for_polishing(self) -> Context:
        """For the LP that makes a point exact: maybe just too late, maybe inside a MIP solve."""
        context = self.overtime(_POLISH_OVERTIME)
        context.highs_options["threads"] = 0  # Whatever HiGHS is using now.
        return context

    def offer(self, point: Floats, objective: float) -> bool:
        """Keep a feasible point if it is the best so far, and say whether it is."""
        with self._lock:
            if objective >= self.objective:
                return False
            self.objective = self.cutoff = objective
            if objective > -math.inf:
                self.cutoff -= self.settings.allowed_gap(objective)
            self.points.appendleft(point)
            self.report()
            return True

    def best(self) -> tuple[float, Floats | None]:
        """The best objective and its point, which belong together whatever other threads do."""
        with self._lock:
            return self.objective, self.points[0] if self.points else None

    def prove(self, bound: float) -> None:
        """Record that no feasible point is below `bound`."""
        with self._lock:
            first, self.bound = self.bound == -math.inf < bound, max(self.bound, bound)
            if first or self.seconds() >= self._next_report:
                self.report()

    def report(self) -> None:
        seconds, state = self.seconds(), (self.objective, min(self.bound, self.objective))
        self._next_report = seconds + _REPORT_EVERY
        if state != (self.history[-1][1:] if self.history else (math.inf, -math.inf)):
            self.history.append((seconds, *state))
        if self._listener:
            self._listener(self)
