"""The points of a nonlinear problem: each is made exact by Newton's method, and then checked."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, settled
from bilevel_milp.checks.nonlinear.feasibility import rounded
from bilevel_milp.checks.nonlinear.responses import stationary_near
from bilevel_milp.checks.point import Checked, check_point
from bilevel_milp.engine import Context
from bilevel_milp.engine.newton import newton
from bilevel_milp.engine.nonlinear.global_minimum import HUGE
from bilevel_milp.engine.nonlinear.polish import Polisher
from bilevel_milp.engine.nonlinear.rays import unbounded_ray
from bilevel_milp.expressions.functions import jacobian
from bilevel_milp.expressions.intervals import Box
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.assumptions import kkt_assumptions, unproved_convex
from bilevel_milp.reformulation.nonlinear_kkt import NonlinearKKT, own_rows

_OVERTIME = 0.5  # Seconds past the time limit for polishing and checking a point.
_FEW_COLUMNS = 1000  # With more, Newton's method from afar takes seconds.
_MOVED = 4  # How many of the leader's variables the local search moves.
_STEP = 0.03  # Its short step, as a share of a variable's size.
_LOST = 1e-4  # If polishing costs this share of the objective, it has left SCIP's decision.


class Incumbent:
    """The best point so far.

    Attributes:
        best: The best point that passed the check.
        full: The same with its multipliers, slacks and logarithms.
        rejection: Why a better point did not pass.
    """

    def __init__(self, problem: Problem, kkt: NonlinearKKT, context: Context) -> None:
        self._problem, self._kkt, self._context = problem, kkt, context
        self.polisher = Polisher(kkt, context)
        self.best: Checked | None = None
        self.full: Floats | None = None
        self.rejection, self._is_kkt = "", False
        leads = problem.columns.owner == LEADER
        leads[problem.duals.columns] = False
        self._decision, self._seen = np.flatnonzero(leads), set[bytes]()

    def consider(self, found: Floats) -> None:
        """Take a point of SCIP's, with the integers rounded and the slacks worked out afresh."""
        context, kkt = self._context, self._kkt
        is_huge = not np.abs(found[: kkt.primal]).max() <= HUGE
        if self._is_late() or is_huge or found.tobytes() in self._seen:
            return
        self._seen.add(found.tobytes())
        if (promised := kkt.objective.at(found)) >= context.objective:
            return
        start = self._with_slacks(found)
        polished = self._try(start, None)
        is_lost = not context.objective <= promised + _LOST * max(abs(promised), 1.0)
        if is_lost and not self._is_late():
            polished |= self._try(start, self._decision)
        if not (polished or self._is_late()):
            self.rejection = self.rejection or "A solver's point could not be made exact."
            self._try_without_multipliers(start)

    def start(self) -> None:
        """Try the decision nearest to all ones, as SCIP may take long to find a first point."""
        kkt = self._kkt
        if len(kkt.lower) <= _FEW_COLUMNS and not self._context.must_stop():
            point = np.clip(1.0 * (np.arange(len(kkt.lower)) < kkt.primal), kkt.lower, kkt.upper)
            point = self.polisher.logarithms.extended(kkt.cones.completed(point))
            self._try(self._with_slacks(point), self._decision)
        self.rejection = ""

    def search_nearby(self, box: Box) -> None:
        """Move one of the leader's variables at a time, a little and to the ends of its range."""
        rejection = self.rejection
        for start, j in self._moves(box):
            if self._context.must_stop():
                break
            if not (self._try(start, self._decision) or self._try(start, np.array([j]))):
                self._try_without_multipliers(start, j)
        self.rejection = rejection  # These were no points of SCIP's.

    def prove_unbounded(self) -> bool:
        """Look for a ray of KKT points, which are responses where the followers are convex."""
        if self.full is None or not self._is_kkt or self._context.must_stop():
            return False
        point = self.full[: len(self._kkt.lower)]
        is_exact = self._kkt.cones.always_has_subgradients()  # So KKT points are responses.
        if not is_exact or unbounded_ray(self._kkt, point, self._context) is None:
            return False
        self.rejection = ""
        return self._context.offer(point[: self._kkt.primal], -math.inf)

    def terms(self) -> float:
        """The size of the objective's terms at the best point, which its error scales with."""
        if self.best is None:
            return 0.0
        point = self.best.point
        return float((abs(jacobian([self._kkt.objective], point)) @ np.abs(point))[0])

    def _is_late(self) -> bool:
        """Whether the overtime is used up. A further attempt would get it anew."""
        return self._context.seconds_left() < -_OVERTIME and not self._context.interrupted

    def _moves(self, box: Box) -> Iterator[tuple[Floats, int]]:
        if self.full is None:
            return
        slopes = np.abs(jacobian([self._kkt.objective], self.full).toarray()[0])
        for j in sorted(self._decision.tolist(), key=lambda j: -slopes[j])[:_MOVED]:
            value, (low, high) = self.full[j], box[j]
            step = 1.0 if self._kkt.integer[j] else _STEP * min(max(abs(value), 1.0), high - low)
            far = (value + sign * max(abs(value), 1.0) / _STEP for sign in (-1, 1))
            ends = (end if math.isfinite(end) else at for end, at in zip(box[j], far, strict=True))
            for target in sorted({*np.clip([value - step, value + step, *ends], low, high)}):
                if abs(target - value) > tolerances.CHECK * max(abs(value), 1.0):
                    start = self.full.copy()
                    start[j] = target
                    yield start, j

    def _with_slacks(self, found: Floats) -> Floats:
        kkt, start = self._kkt, self.polisher.logarithms.refined(found)
        width = len(kkt.lower)
        start[:width] = settled(start[:width], kkt.lower, kkt.upper, kkt.integer)
        for slack, multiplier in kkt.side_pairs.tolist():
            side = kkt.sides[multiplier - kkt.primal]
            distance = side.sign * (side.function.at(start) - side.bound)
            is_zero = start[slack] < min(start[multiplier], tolerances.CHECK) and distance < 1
            start[slack] = 0.0 if is_zero or not distance > 0 else distance
            if start[slack] > 1 and found[slack] < tolerances.CHECK:  # A far row was relaxed.
                start[multiplier] = 0.0
        return start

    def _try(self, start: Floats, held: Ints | None) -> bool:
        """Whether Newton's method ended at a KKT point."""
        overtime = self._context.overtime(_OVERTIME)
        if (polished := self.polisher.polish(start, overtime, held)) is not None:
            self._keep(polished, overtime, is_kkt=True)
        return polished is not None

    def _try_without_multipliers(self, start: Floats, held: int | None = None) -> None:
        """Make only the rows exact, and then solve the followers with multipliers found afresh.
        Where none need exist, the check decides by values."""
        problem, kkt, overtime = self._problem, self._kkt, self._context.overtime(_OVERTIME)
        primal = replace(kkt, rows=own_rows(problem), pairs=kkt.pairs[:0])
        if held is not None:
            lower, upper = kkt.lower.copy(), kkt.upper.copy()
            lower[held] = upper[held] = np.round(start[held]) if kkt.integer[held] else start[held]
            primal = replace(primal, lower=lower, upper=upper)
        if (found := newton(primal, start[: len(kkt.lower)], overtime)) is None:
            return
        point = found[: kkt.primal]
        if kkt.objective.at(point) >= self._context.objective:
            return
        near = stationary_near(problem, point, overtime)
        assumptions = None if unproved_convex(problem) else kkt_assumptions(problem)
        if near or not assumptions or assumptions.curved_rows or assumptions.steep:
            full = np.r_[near.point if near else point, start[kkt.primal :]]
            self._keep(full, overtime, is_kkt=False)

    def _keep(self, full: Floats, overtime: Context, is_kkt: bool) -> None:
        point = rounded(self._problem, full[: self._kkt.primal])
        if (objective := self._kkt.objective.at(point)) < self._context.objective:
            checked = check_point(self._problem, point, overtime)
            if checked.check.feasible:
                self.best, self.full, self._is_kkt, self.rejection = checked, full, is_kkt, ""
                self._context.offer(point, objective)
            else:
                self.rejection = f"A point did not pass the check ({checked.check.message})"
