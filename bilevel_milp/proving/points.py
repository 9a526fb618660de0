"""From a point in floating point to an exact one: a vertex of the same piece.

A *piece* is the polyhedron that is left once every pair is decided and every integer is fixed.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Verdict
from bilevel_milp.engine.verify.factors import Vector
from bilevel_milp.proving.exact_lp import ExactLP, ExactSolution
from bilevel_milp.proving.part import Part
from bilevel_milp.proving.writer import fits
from bilevel_milp.replay.conditions import Number
from bilevel_milp.replay.steps import Case

Gap = Callable[[Number], Number]
"""From the goal's value at a point, how far below that a bound may be."""


class Incumbent:
    """The best exact `point` of a part, and perhaps a `ray` from it.

    Attributes:
        gap, later_gap: The gap to close now, and a wider one that is allowed if that takes long.
        value: The part's goal at the point; `inf` without one, and `-inf` with a ray.
        enough: The bound that ends the search of a region.
    """

    def __init__(self, part: Part, gap: Gap, later_gap: Gap) -> None:
        self.part, self.gap, self.later_gap, self._tried = part, gap, later_gap, set[int]()
        self.value: Number = math.inf
        self.point: Vector = {}
        self.ray: Vector = {}

    @property
    def enough(self) -> Number:
        return self.value - self.gap(self.value) if abs(self.value) != math.inf else self.value

    def take(self, point: Vector, ray: Vector) -> None:
        """Keep a point of the conditions if it is the best. A ray is made whole where it must."""
        part = self.part
        value = part.goal.at(point)
        whole = math.lcm(*(ray[j].denominator for j in part.integers if ray))
        point, ray = (
            {j: point[j] for j in part.columns},
            {j: whole * ray[j] for j in part.columns if ray},
        )
        if (ray or value < self.value) and fits(point.values()) and fits(ray.values()):
            self.value, self.point, self.ray = -math.inf if ray else value, point, ray

    def start_from(self, lp: ExactLP, points: Sequence[Floats], unbounded: bool) -> None:
        """Take the first that works. They lack the multipliers, which are found on their pieces."""
        system = self.part.system
        for point, tolerance in product(points, (tolerances.ZERO, tolerances.CHECK)):
            values = self.part.scaled_point(point)
            tight = system.members(values)[0] <= tolerance * (1 + np.abs(system.first.bound))
            verdict = lp.estimate(self._pairs(tight) + self._integers(values))
            if verdict in (Verdict.OPTIMAL, Verdict.UNBOUNDED):
                self.complete(lp, lp.floats.point(), unbounded)
            if self.value < math.inf:
                return

    def complete(self, lp: ExactLP, values: Floats, unbounded: bool) -> None:
        """The values are of all the scaled system's columns. The largest piece is tried first."""
        slacks, multipliers = self.part.system.members(values)
        for tight in (multipliers > tolerances.ZERO, slacks <= tolerances.ZERO):
            cases = (pairs := self._pairs(tight)) + self._integers(values)
            if (key := hash((unbounded, *cases))) in self._tried:
                return
            self._tried.add(key)
            if (verdict := lp.estimate(cases)) is Verdict.INFEASIBLE:
                continue
            found = lp.solve(cases, to_optimum=verdict is not Verdict.OPTIMAL)
            if found.verdict is not Verdict.INFEASIBLE:
                ray = found.ray or (lp.solve(pairs).ray if unbounded else {})
                self.take(found.values, ray)
                return

    def violated(self, solution: ExactSolution) -> Case | None:
        """A case such that the solution meets neither it nor its opposite, if there is one."""
        part, values, ray = self.part, solution.values, solution.ray
        worst, case = 0, None
        for u in part.multipliers:
            entry, sign, bound = part.conditions.pairs[u]
            slack = sign * (values[entry] + ray.get(entry, 0) - bound)
            if (breach := slack * (values[u] + ray.get(u, 0))) > worst:
                worst, case = breach, ("slack", u, 0)
        fractional = (j for j in part.integers if values[j].denominator != 1)
        rounding = next((("<=", j, int(values[j] // 1)) for j in fractional), None)
        return (case or rounding) if ray else (rounding or case)

    def _pairs(self, tight: Mask) -> list[Case]:
        both = zip(self.part.multipliers, tight.tolist(), strict=True)
        return [("slack" if is_tight else "multiplier", u, 0) for u, is_tight in both]

    def _integers(self, values: Floats) -> list[Case]:
        part = self.part
        wholes = ((j, round(values.item(part.place[j]))) for j in part.integers)
        return [(kind, j, k) for j, k in wholes for kind in ("<=", ">=")]
