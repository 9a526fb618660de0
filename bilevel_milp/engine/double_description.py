"""The vertices of a polytope, kept as inequalities are added: the double description method.

The arithmetic is exact, so no vertex is ever lost to rounding. A vertex that lies on a new
inequality counts as inside it. Then each vertex is on exactly as many inequalities as there are
dimensions, although several may coincide, and two are neighbours if they differ in just one.
"""

import itertools
import math
from operator import mul

import numpy as np

from bilevel_milp.arrays import Floats

_DOUBTFUL = 1e-12  # Of a slack's terms. Below this, its sign is worked out in integers.

Facets = frozenset[int]


class Polytope:
    """It starts as a box. `points` has a row for each vertex, and `facets` says what each is on.

    Inequalities are numbered from zero as they are added, and the box's own are negative.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        size = len(lower)
        sides = np.array(list(itertools.product((0, 1), repeat=size)))
        self.points: Floats = np.where(sides, upper, lower)
        self.facets = [frozenset(each) for each in (-1 - 2 * np.arange(size) - sides).tolist()]
        self._exact = [_whole([*point, 1.0]) for point in self.points.tolist()]
        self._added = 0

    def cut(self, row: Floats, limit: float) -> int:
        """Add `row @ z <= limit`, and return its number."""
        number, self._added = self._added, self._added + 1
        exact = _whole([*(-row).tolist(), limit])
        noise = _DOUBTFUL * (np.abs(self.points) @ np.abs(row) + abs(limit))
        near = np.flatnonzero(self.points @ row >= limit - noise).tolist()
        outside = [v for v in near if sum(map(mul, exact, self._exact[v])) < 0]
        edges = {self.facets[v] - {facet}: v for v in outside for facet in self.facets[v]}
        touched = frozenset().union(*(self.facets[v] for v in outside))
        kept = np.delete(np.arange(len(self.facets)), outside).tolist()

        facets, vertices = [], []
        for v in kept:
            if len(self.facets[v] - touched) > 1:
                continue
            for edge in edges.keys() & {self.facets[v] - {facet} for facet in self.facets[v]}:
                facets.append(edge | {number})
                vertices.append(_meeting(exact, self._exact[v], self._exact[edges[edge]]))
        points = [[entry / vertex[-1] for entry in vertex[:-1]] for vertex in vertices]
        self.points = np.vstack([self.points[kept], *points])
        self.facets = [self.facets[v] for v in kept] + facets
        self._exact = [self._exact[v] for v in kept] + vertices
        return number


def _whole(numbers: list[float]) -> list[int]:
    """A positive multiple of the numbers, in integers."""
    ratios = [float(number).as_integer_ratio() for number in numbers]
    common = max(below for _, below in ratios)  # Each is a power of two.
    return [above * (common // below) for above, below in ratios]


def _meeting(slack: list[int], inside: list[int], outside: list[int]) -> list[int]:
    """The point between two at which the slack is zero. All are in homogeneous coordinates."""
    room, excess = sum(map(mul, slack, inside)), -sum(map(mul, slack, outside))
    point = [excess * one + room * other for one, other in zip(inside, outside, strict=True)]
    divisor = math.gcd(*point)
    return [entry // divisor for entry in point]
