"""From an LP's weights in floating point to a leaf that holds exactly.

Any weights `y` give a bound, with `d = c - A'y` on the columns (Neumaier and Shcherbina). But
rounding leaves a basic column's `d_j` near zero with either sign, and the bound is lost if that
sign points to an infinite bound. So `y` is first corrected: in floating point, so that each such
`d_j` is clearly on its safe side; or else by a linear system in rational numbers, so that it is 0.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from gmpy2 import mpq
from scipy import linalg

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context
from bilevel_milp.engine.dense import MOST_CELLS
from bilevel_milp.engine.verify.factors import Factors, Vector, dot
from bilevel_milp.proving.part import Part, rounded
from bilevel_milp.proving.writer import Proved, fits
from bilevel_milp.replay import InvalidError
from bilevel_milp.replay.conditions import Form, Number
from bilevel_milp.replay.steps import Case, Step, combination, is_empty, least, narrowed, side_of

_FEW = 10  # With up to this many weights, the exact ones are quickly found, and shorter.
_FAR = 1e4  # A scaled bound beyond this would magnify a rounding error too much.
_LONG = 64  # Bits of a denominator.


class Leaves:
    """With `is_ray`, weights are a Farkas ray. A leaf that has `enough` of a bound is final."""

    def __init__(self, part: Part, context: Context) -> None:
        self._part, self._context, program = part, context, part.system.program
        is_small = math.prod(program.matrix.shape) <= MOST_CELLS
        self._columns = program.columns.toarray() if is_small else program.columns
        self._sizes, self._is_small = abs(self._columns), is_small

    def exact(
        self, cases: Sequence[Case], weights: Vector, is_ray: bool, enough: Number
    ) -> Proved | None:
        """The leaf that these weights prove, if any. It assumes only the cases that it uses."""
        conditions = self._part.conditions
        bounds, sides = narrowed(conditions, cases), {c: side_of(conditions, c) for c in cases}
        if is_empty(conditions, bounds):
            crossed = [entry for entry, (lower, upper) in bounds.items() if lower > upper][:1]
            used = frozenset(case for case in cases if sides[case].entry in crossed)
            return Proved.leaf(Step(used, math.inf), {})
        try:
            total = combination(conditions, Form({}, 1) if is_ray else self._part.goal, weights)
            value = least(conditions, total, bounds)
        except InvalidError:  # The numbers are too long.
            return None
        if value <= (0 if is_ray else -math.inf) or not fits([value, *weights.values()]):
            return None
        used = frozenset(
            case
            for case, (entry, sign, bound) in sides.items()
            if sign * total.numerators.get(entry, 0) > 0 and bound == bounds[entry][sign < 0]
        )
        return Proved.leaf(Step(used, math.inf if is_ray else _shortened(value, enough)), weights)

    def rounded(
        self, cases: Sequence[Case], weights: Floats, is_ray: bool, enough: Number
    ) -> Proved | None:
        """The first leaf with `enough` that weights on the scaled system's rows lead to."""
        for corrected in self._corrections(cases, weights, is_ray):
            leaf = self.exact(cases, corrected, is_ray, enough)
            if leaf is not None and leaf.step.value >= enough:
                return leaf
        return None

    def _corrections(
        self, cases: Sequence[Case], weights: Floats, is_ray: bool
    ) -> Iterator[Vector]:
        """Exact weights near these, the cheapest first."""
        n, (lower, upper) = self._part.width, self._part.bounds(cases)
        if not len(rows := np.flatnonzero(weights)):
            yield {}
            return
        if is_ray:  # Its size is arbitrary, and a weight of 1 makes the exact ones short.
            weights = weights / np.abs(weights).max()
        cost = np.zeros(n) if is_ray else self._part.system.program.cost
        left, terms = cost - self._columns @ weights, np.abs(cost) + self._sizes @ np.abs(weights)
        faint = (np.abs(left) <= tolerances.ZERO * terms) & (terms > 0)
        falls, rises = lower[:n] < -_FAR, upper[:n] > _FAR
        loose = np.flatnonzero(faint & (falls | rises))
        if len(rows) <= _FEW:
            yield self._solved(weights, rows, np.flatnonzero(faint), is_ray)
        elif not len(loose):
            yield self._unscaled(weights, rows, is_ray)
            return
        elif self._is_small and not (falls & rises)[loose].any():
            margin = tolerances.SAFE_SIDE * terms[loose] * np.where(rises[loose], 1.0, -1.0)
            block, pushed = self._columns[np.ix_(loose, rows)], weights.copy()
            change = linalg.lstsq(block, left[loose] - margin, lapack_driver="gelsy")[0]
            pushed[rows] += change
            yield self._unscaled(pushed, rows, is_ray)
        yield self._solved(weights, rows, loose, is_ray)

    def _unscaled(self, weights: Floats, rows: Ints, is_ray: bool) -> Vector:
        part = self._part
        sizes = weights[rows] / part.scaling.unit[part.width + rows]
        sizes *= 1.0 if is_ray else part.scaling.objective_unit
        return {part.rows[i]: mpq(w) for i, w in zip(rows.tolist(), sizes.tolist(), strict=True)}

    def _solved(self, weights: Floats, rows: Ints, columns: Ints, is_ray: bool) -> Vector:
        """The weights on these rows, changed so that nothing is left on these columns."""
        part, unscaled = self._part, self._unscaled(weights, rows, is_ray)
        exact = {i: unscaled[part.rows[i]] for i in rows.tolist()}
        block = {
            j: {i: a for i, a in part.matrix[j].items() if i in exact} for j in columns.tolist()
        }
        cost = {} if is_ray else part.cost
        left = {j: cost.get(j, 0) - dot(column, exact) for j, column in block.items()}
        if any(left.values()):
            factors = Factors(block, lambda work: self._context.keep_time())
            for i, change in factors.prices(left).items():
                exact[i] += change
        return {part.rows[i]: weight for i, weight in exact.items() if weight}


def _shortened(value: Number, enough: Number) -> Number:
    """A long bound rounded down to a float, unless it would then not be enough."""
    if (value := mpq(value)).denominator.bit_length() <= _LONG:
        return value
    short = mpq(rounded(value, -math.inf))
    return value if short < enough <= value else short
