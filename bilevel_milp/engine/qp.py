"""A convex quadratic program, with the interface of `LinearSolver`.

HiGHS's QP solver is only asked for a point. The proof is an LP: a convex function lies above its
tangent, so the least of the tangent over the feasible set is a bound, and at an optimum it is
exact. A wrong or failed QP solve can therefore cost time, but never a false bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.engine.highs import Highs, Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.program import Program
from bilevel_milp.problem import Floats

_DAMPINGS = (0.0, 1e-7, 1e-4, 1e-2)
"""The QP solver fails on flat directions. Adding `damping * |z - centre|^2 / 2` removes them, and
moving the centre to each new solution removes the bias (the proximal point method)."""

_RECENTRINGS = 8


def solver_for(program: Program, monitor: Monitor) -> LinearSolver:
    return (LinearSolver if program.hessian is None else QuadraticSolver)(program, monitor)


class QuadraticSolver(LinearSolver):
    """After `OPTIMAL`, `highs` holds the tangent's LP, whose duals are the QP's."""

    def __init__(self, program: Program, monitor: Monitor) -> None:
        super().__init__(replace(program, offset=0.0), monitor, primal=None)
        self.program = program
        self.guess: Floats = np.zeros(program.width)
        """Tried before anything else; after a solve, its solution."""
        self._bound = -math.inf
        self._qps: dict[float, Highs] = {}

    @property
    def objective(self) -> float:
        return self._bound

    def values(self) -> Floats:
        return self.program.entries(self.guess)

    def solve(self, cutoff: float = math.inf) -> Verdict:
        self._bound, best, least = -math.inf, None, math.inf
        for point in self._candidates():
            self.set_cost(gradient := self.program.slope(point))
            verdict = super().solve()
            if verdict in (Verdict.INFEASIBLE, Verdict.STOPPED):
                return verdict
            value = self.program.objective(point)
            if verdict is Verdict.OPTIMAL:
                self._bound = max(
                    self._bound, value + self.highs.objective - float(gradient @ point)
                )
            if self._bound > cutoff:
                return Verdict.CUT_OFF
            if self._is_feasible(point):
                terms = 1 + np.abs(self.program.cost) @ np.abs(point)
                if (
                    verdict is Verdict.OPTIMAL
                    and gradient @ point - self.highs.objective <= tolerances.STATIONARY * terms
                ):
                    self.guess, self.is_exact = point, True
                    return verdict
                if value < least:
                    best, least = point, value
        if best is not None and self._bound > -math.inf:
            self.guess, self.is_exact = best, False
            return Verdict.OPTIMAL
        return Verdict.FAILED if self.escape() is None else Verdict.UNBOUNDED

    def escape(self, narrower: Program | None = None) -> tuple[Floats, Floats] | None:
        """Along an improving ray the objective has no curvature."""
        program, flat = self.program, np.zeros(self.program.width)
        bounded = replace(program, lower=self.lower, upper=self.upper, hessian=None)
        cone = (narrower or bounded).with_rows(program.hessian, flat, flat)
        if (found := LinearSolver(bounded, self._monitor).escape(cone)) is None:
            return None
        return found[0], found[1][: len(self.lower)]

    def _is_feasible(self, point: Floats) -> bool:
        entries = self.program.entries(point)
        excess = np.maximum(self.lower - entries, entries - self.upper)
        return bool((excess <= tolerances.LP_FEASIBILITY * (1 + np.abs(entries))).all())

    def _candidates(self) -> Iterator[Floats]:
        yield (centre := self.guess)
        for damping in _DAMPINGS:
            highs = self._damped(damping)
            highs.set_bounds(np.arange(len(self.lower)), self.lower, self.upper)
            for _ in range(_RECENTRINGS if damping else 1):
                highs.set_cost(self.program.cost - damping * centre)
                if highs.run(self._monitor.seconds_left()) is not Verdict.OPTIMAL:
                    break
                point = highs.values()[: self.program.width]
                if not np.isfinite(point).all():
                    break
                yield (centre := point)

    def _damped(self, damping: float) -> Highs:
        if damping not in self._qps:
            program, limit = self.program, 1000 + 20 * len(self.lower)
            options = {"qp_regularization_value": 0.0, "qp_iteration_limit": limit}
            highs = self._qps[damping] = Highs(program, options | self._monitor.highs_options)
            highs.set_hessian(program.hessian + damping * sparse.eye_array(program.width))
        return self._qps[damping]
