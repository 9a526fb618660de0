"""Decomposition into independent parts: the connected components of the system's graph.

If no row, product or pair joins them, `min f_1(z_1) + ... + f_k(z_k)` is the sum of the parts'
minima. Their trees then add up, where in one tree their sizes would multiply.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_milp import arrays
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import (
    Complementarity,
    Context,
    Program,
    Reduced,
    Reduction,
)


class _Parts(Sequence[Complementarity]):
    """Each is made when it is asked for, at a cost in proportion to its own size."""

    def __init__(self, system: Complementarity, label: Ints) -> None:
        self.system, self._place = system, np.zeros_like(label)
        self.entries = arrays.group_places(label)
        self._pairs = arrays.group_places(label[system.first.entry])

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, k: Any) -> Any:
        system, entries, place = self.system, self.entries[k], self._place
        program, n = system.program, system.program.width
        place[entries] = np.arange(len(entries))
        columns, hessian = entries[entries < n], program.hessian
        matrix = arrays.renumbered(program.matrix[entries[entries >= n] - n], len(columns), place)
        if hessian is not None:
            hessian = arrays.or_none(arrays.renumbered(hessian[columns], len(columns), place))
        bounds, integer = (program.lower[entries], program.upper[entries]), program.integer[columns]
        sides = (side[self._pairs[k]] for side in (system.first, system.second))
        return Complementarity(
            Program(program.cost[columns], matrix, *bounds, integer, 0.0, hessian),
            *(replace(side, entry=place[side.entry]) for side in sides),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Decomposed(Reduced[Complementarity]):
    """`label` is the part of each of the whole program's columns."""

    parts: _Parts
    whole: Program
    label: Ints

    def invert(self, points: Sequence[Floats]) -> Floats:
        point = np.empty(len(self.label))
        point[self.label.argsort(kind="stable")] = np.concatenate(points)
        return point

    def invert_bound(self, bounds: Sequence[float] | Floats) -> float:
        """One part without a point leaves the whole without, even if another is unbounded."""
        return np.inf if np.isposinf(bounds).any() else float(np.sum(bounds)) + self.whole.offset

    def forward(self, point: Floats) -> list[Floats]:
        return [point[entries[entries < len(point)]] for entries in self.parts.entries]

    def shares(self, point: Floats | None, absent: float) -> Floats:
        """Each part's objective at the point."""
        if point is None:
            return np.full(len(self.parts), absent)
        terms = (self.whole.cost + self.whole.slope(point)) * point / 2
        return arrays.group_sum(terms, self.label, len(self.parts))


class IndependentParts(Reduction[Complementarity, Complementarity]):
    """Components without a pair are too easy to count, and join the first part."""

    def apply(self, problem: Complementarity, context: Context) -> Decomposed | None:
        program, first, n = problem.program, problem.first.entry, problem.program.width
        ends = [(n + arrays.row_of_each(program.matrix), program.matrix.indices)]
        ends += [(first, problem.second.entry)]
        ends += [] if program.hessian is None else [program.hessian.nonzero()]
        one, other = np.concatenate(ends, axis=1)
        order = one.argsort(kind="stable")
        component = arrays.connected_parts(len(program.lower), one[order], other[order])
        if len(paired := np.unique(component[first])) <= 1:
            return None
        label = np.zeros(len(component), dtype=int)
        label[paired] = np.arange(len(paired))
        label = label[component]
        return Decomposed(parts=_Parts(problem, label), whole=program, label=label[:n])
