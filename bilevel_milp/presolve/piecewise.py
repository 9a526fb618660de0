"""A follower's convex piecewise linear cost, which needs no SOS2 set.

`Piecewise` writes `x = sum p_i w_i` and `y = sum f_i w_i`, with weights `w >= 0` that add up to 1
and form an SOS2 set. Without the set, `y` may be anything from the convex envelope of the points
`(p_i, f_i)` upward. If they are convex and the follower wants `y` low, it is on their graph anyway.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, Reduction
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.expressions.intervals import Interval
from bilevel_milp.expressions.normal_form import Sum, affine, column, derivative, replaced
from bilevel_milp.logic import SpecialOrderedSet
from bilevel_milp.presolve.draft import Draft, Part, Restated
from bilevel_milp.problem import LEADER, Problem


class _Curve(NamedTuple):
    """The columns of the weights, and their breakpoints in rising order."""

    weights: Ints
    points: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithoutSets(Restated):
    curves: Sequence[_Curve]

    def invert(self, points: Sequence[Floats]) -> Floats:
        """Along a straight part, weights that are no neighbours may give the same point."""
        point = points[0][: self.width].copy()
        for weights, breaks in self.curves:
            place = np.interp(breaks @ point[weights], breaks, places := np.arange(len(breaks)))
            point[weights] = np.maximum(1 - np.abs(places - place), 0.0)
        return point


class ConvexPiecewise(Reduction[Problem, Problem]):
    def accepts(self, problem: Problem) -> bool:
        return any(each.owner != LEADER for each in problem.sets)

    def apply(self, problem: Problem, context: Context) -> Restated:
        curves, finder = [], _Curves(problem)
        for each in (each for each in problem.sets if each.owner != LEADER):
            if (curve := finder.of(each)) is None:
                raise UnsupportedError(
                    f"'{each.name}' is an SOS{each.width} set of the follower "
                    f"'{problem.followers[each.owner].name}', and not a convex cost that it "
                    "minimises. State it with binary variables (for a Piecewise, pw_repn='INC'), "
                    "which makes it an integer follower."
                )
            curves.append(curve)
        weights = (j for curve in curves for j in curve.weights.tolist())
        sets = tuple(each for each in problem.sets if each.owner == LEADER)
        reduced = replace(problem, sets=sets, auxiliary=(*problem.auxiliary, *weights))
        return _WithoutSets([reduced], width=len(problem.columns), curves=curves)


class _Curves:
    def __init__(self, problem: Problem) -> None:
        self._draft, self._by_column = Draft(problem), problem.rows.matrix.T.tocsr()
        self._in_objectives = {j for each in self._draft.objectives for j in each.body.columns}

    def of(self, sos: SpecialOrderedSet) -> _Curve | None:
        """If the set is that of a convex cost."""
        draft, weights = self._draft, sos.columns
        rows = self._rows_with(weights)
        own = draft.objectives[sos.owner - LEADER]
        costs = {j: own.body.linear[j] for j in weights if j in own.body.linear}
        elsewhere = [each.body for each in draft.objectives if each is not own]
        elsewhere.append(own.body - affine(costs.items()))
        is_plain = (
            sos.width == 2
            and len(weights) == len(sos.members)
            and all(set(weights).isdisjoint(each.columns) for each in elsewhere)
            and all(draft.owner[j] == sos.owner and not draft.integer[j] for j in weights)
            and all(draft.bounds[j][0] == 0 and draft.bounds[j][1] >= 1 for j in weights)
            and all(row.owner == sos.owner and row.body.is_affine for row in rows)
        )
        others = [row for row in rows if not _adds_up(row, weights)]
        if not is_plain or len(rows) != len(others) + 1:
            return None
        others += [own] * bool(costs)  # The objective may price the weights themselves.
        if len(others) != 2:
            return None
        table = np.array([[row.body.linear.get(j, 0.0) for j in weights] for row in others])
        for (points, values), row in ((table, others[1]), (table[::-1], others[0])):
            if row is not own and costs:
                continue
            points = points * np.sign(points[-1] - points[0])
            if (np.diff(points) > 0).all() and any(
                _is_convex(points, sign * values) and self._wants_less(row, sign, weights, values)
                for sign in (1.0, -1.0)
            ):
                return _Curve(np.array(weights), points)
        return None

    def _rows_with(self, columns: list[int]) -> list[Part]:
        return list(map(self._draft.row, np.unique(self._by_column[columns].indices).tolist()))

    def _wants_less(self, row: Part, sign: float, weights: list[int], values: Floats) -> bool:
        """Whether the follower gains, or is only freer, as `sign * values @ weights` falls."""
        if row.row is None:
            return sign > 0
        if math.isinf(limit := row.lower if sign > 0 else row.upper):
            return True
        outputs = [(j, weight) for j, weight in row.body.linear.items() if j not in weights]
        if len(outputs) != 1:
            return False
        ((j, weight),) = outputs
        reached = (limit - row.body.constant - values) / weight
        return self._gain(j, sign / weight, (reached.min(), reached.max()), [row]) > 0

    def _gain(self, j: int, step: float, reached: Interval, above: list[Part]) -> float:
        """What the follower gains as column `j` moves by `step`, to somewhere in `reached`.

        A total that an equality defines moves with it. If anything could stop them, it is -inf.
        """
        draft, owner = self._draft, above[0].owner
        objective, (low, high) = draft.objectives[owner - LEADER].body, draft.bounds[j]
        room = high - reached[1] if step > 0 else reached[0] - low
        slope = derivative(objective, j)
        if room < -tolerances.ZERO or slope.terms or draft.integer[j] or draft.owner[j] != owner:
            return -math.inf
        gain = -slope.constant * step
        for row in self._rows_with([j]):
            if row.owner != owner or row in above:
                continue
            if not row.body.is_affine:
                return -math.inf
            change = row.body.linear[j] * step
            if row.lower == row.upper and len(above) == 1:
                totals = self._totals(row, j, reached)
                gains = (self._gain(k, -change / w, to, [*above, row]) for k, w, to in totals)
                gain += max(gains, default=-math.inf)
            elif math.isfinite(row.upper if change > 0 else row.lower):
                return -math.inf
        return gain

    def _totals(
        self, row: Part, j: int, reached: Interval
    ) -> Iterator[tuple[int, float, Interval]]:
        """Each other column of the equality that is in an objective, its weight and its range."""
        for k, weight in row.body.linear.items():
            if k != j and k in self._in_objectives:
                value = (-row.body + row.upper) * (1 / weight) + column(k)
                low, high = self._draft.range_of(replaced(value, {j: Sum()}), row.owner)
                ends = sorted(value.linear[j] * end for end in reached)
                yield k, weight, (low + ends[0], high + ends[1])


def _adds_up(row: Part, weights: list[int]) -> bool:
    """Whether the row says that the weights add up to 1."""
    total = row.upper - row.body.constant
    return row.lower == row.upper and row.body.linear == dict.fromkeys(weights, total)


def _is_convex(points: Floats, values: Floats) -> bool:
    slopes = np.diff(values) / np.diff(points)
    return bool((np.diff(slopes) >= -tolerances.ROUNDING * np.abs(slopes).max()).all())
