"""Parametric linear programming: the critical regions of `v(p) = min (c + S p)'z` over a box.

`v` is concave, and each solution `z` gives a plane above it. The least of the planes found so far
is tested at its vertices, by one LP each, and a vertex at which it is too high gives another plane
(Benson's outer approximation). Once it meets `v` at every vertex, it does so everywhere.
"""

from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.double_description import Polytope
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Program

_HEIGHT = 2.0**100  # No value of a scaled LP comes near it.
_DIGITS = 13  # Vertices that agree in so many are tested once.
_MAGNIFIED = 32.0
"""At a vertex several solutions tie, and rounding gives reduced costs either sign. So costs count
as uncertain by HiGHS's tolerance, and are magnified by this to make that small."""


class Region(NamedTuple):
    """In the convex hull of the `corners`, the `solution` costs at most `error` more than `v`."""

    solution: Floats
    corners: Floats
    error: float


class ParametricLP:
    """For a scaled program, and a box within about 1 of zero that has its lower bounds in row 0.

    Attributes:
        slopes: `S`.
        rays: In the part of the box that no region covers, one of these makes the LP unbounded.
    """

    def __init__(self, program: Program, slopes: Floats, box: Floats, context: Context) -> None:
        self._cost, self.slopes = program.cost, slopes
        self._solver = solver = LinearSolver(program, context, primal=True)
        solver.always_refines, solver.cost_noise = True, tolerances.LP_FEASIBILITY
        self._below = Polytope(np.append(box[0], -_HEIGHT), np.append(box[1], _HEIGHT))
        self._solutions: dict[int, Floats] = {}  # By the number of their plane.
        self._values: dict[bytes, float] = {}  # A safe bound on `v` at each vertex that was tested.
        self.rays: list[Floats] = []

    def regions(self, most_vertices: int) -> list[Region] | None:
        """None if an LP is not solved, or if the vertices become too many."""
        verdict: Verdict | None = Verdict.CUT_OFF
        while verdict is Verdict.CUT_OFF and len(self._below.points) <= most_vertices:
            newest_first = self._below.points[::-1]
            verdict = self._test(newest_first[newest_first[:, -1] > -_HEIGHT])
        if verdict is not Verdict.OPTIMAL:
            return None

        corners: dict[int, dict[bytes, Floats]] = {}
        points = self._below.points
        for key, point, facets in zip(_keys(points), points, self._below.facets, strict=True):
            for plane in facets & self._solutions.keys():
                corners.setdefault(plane, {})[key] = point[:-1]
        return [self._region(self._solutions[plane], own) for plane, own in corners.items()]

    def _test(self, vertices: Floats) -> Verdict:
        """`CUT_OFF` as soon as one of them is cut off, and `OPTIMAL` if none is."""
        solver = self._solver
        for k, key in enumerate(_keys(vertices)):
            if key in self._values:
                continue
            cost, height = self._cost + self.slopes @ vertices[k, :-1], vertices[k, -1]
            solver.set_cost(_MAGNIFIED * cost)
            if solver.solve() is not Verdict.OPTIMAL:
                if (found := solver.unbounded_ray()) is None:
                    return Verdict.FAILED
                self.rays.append(ray := found[1][: len(cost)])
                self._below.cut(np.append(-ray @ self.slopes, 0.0), float(self._cost @ ray))
                return Verdict.CUT_OFF
            z = solver.point()
            terms = np.abs(cost) @ np.abs(z)
            self._values[key] = solver.objective / _MAGNIFIED - tolerances.LAST_DIGITS * terms
            if cost @ z < height - tolerances.NEGLIGIBLE * terms:
                plane = self._below.cut(np.append(-z @ self.slopes, 1.0), float(self._cost @ z))
                self._solutions[plane] = z
                return Verdict.CUT_OFF
        return Verdict.OPTIMAL

    def _region(self, z: Floats, corners: dict[bytes, Floats]) -> Region:
        points = np.array(list(corners.values()))
        excess = self._cost @ z + points @ (z @ self.slopes) - [self._values[k] for k in corners]
        return Region(z, points, max(excess.max(), 0.0))


def _keys(vertices: Floats) -> list[bytes]:
    return [each.tobytes() for each in vertices[:, :-1].round(_DIGITS) + 0.0]
