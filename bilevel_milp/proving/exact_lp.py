"""The LP of a region in exact arithmetic. HiGHS finds the basis from which the pivots start."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from bilevel_milp.engine import Context, LinearSolver, Verdict
from bilevel_milp.engine.verify.factors import Vector
from bilevel_milp.engine.verify.pivoting import Pivoting
from bilevel_milp.proving.part import Part
from bilevel_milp.replay.conditions import Number
from bilevel_milp.replay.steps import Case, narrowed


class ExactSolution(NamedTuple):
    """A verdict with its evidence, by the entries of the conditions."""

    verdict: Verdict
    values: Vector
    weights: Vector
    """On the rows: a dual solution, or after `INFEASIBLE` a Farkas ray."""
    ray: Vector


class ExactLP:
    """It minimises the part's goal over its rows and bounds, without integrality and pairs."""

    def __init__(self, part: Part, context: Context) -> None:
        self._part, self._context = part, context
        self.floats = LinearSolver(part.system.program, context)

    def estimate(self, cases: Sequence[Case]) -> Verdict:
        """Solve it on `floats` alone."""
        self.floats.set_bounds(*self._part.bounds(cases))
        return self.floats.solve()

    def solve(self, cases: Sequence[Case], to_optimum: bool = True) -> ExactSolution:
        """Without `to_optimum`, the first feasible basis will do. It is nearly optimal."""
        part, conditions = self._part, self._part.conditions
        bounds = narrowed(conditions, cases)
        limits = [bounds.get(e) or (conditions.lower[e], conditions.upper[e]) for e in part.entries]
        if any(low > high for low, high in limits):
            return ExactSolution(Verdict.INFEASIBLE, {}, {}, {})
        self.estimate(cases)
        basic, at_upper = self.floats.vertex() or (np.zeros(0, int), np.zeros(len(limits), bool))
        values = [_resting(*each, up) for each, up in zip(limits, at_upper.tolist(), strict=True)]
        lower, upper = [low for low, _ in limits], [high for _, high in limits]
        simplex = Pivoting(part.matrix, len(part.rows), (lower, upper), values, self._spend)
        simplex.start(basic.tolist())
        verdict, evidence = simplex.minimise(part.cost if to_optimum else {})

        point = dict(zip(part.entries, simplex.values, strict=True))
        if verdict is Verdict.UNBOUNDED:
            ray = {entry: evidence.get(k, mpq(0)) for k, entry in enumerate(part.entries)}
            return ExactSolution(verdict, point, {}, ray)
        sign = 1 if verdict is Verdict.OPTIMAL else -1
        weights = {row: sign * w for row in part.rows if (w := evidence[part.place[row]])}
        return ExactSolution(verdict, point, weights, {})

    def _spend(self, work: int) -> None:
        self._context.keep_time()


def _resting(lower: Number, upper: Number, at_upper: bool) -> Number:
    ends = (upper, lower, 0) if at_upper else (lower, upper, 0)
    return mpq(next(end for end in ends if abs(end) != math.inf))
