"""The last resort: the primal simplex method in rational arithmetic, from the basis in hand.

While some basic entries are out of bounds, it minimises the sum of their excesses (phase 1). After
a degenerate pivot it follows Bland's rule, so it cannot cycle. See Bard (1998), section 2.2.

The arithmetic is exact, but the data were rounded before they came here. So a number next to a
short decimal is read as that decimal, and an infeasibility or a slope that the rounding of the data
could explain counts as none.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from gmpy2 import mpq
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.verify.factors import Factors, Vector, dot
from bilevel_milp.engine.verify.gate import LP, Answer

_MOST_WORK = 2_000_000  # Operations on fractions in one solve, which take a few seconds.
_MOST_NUMBERS = 200_000  # Of an LP. With more, that work would allow hardly a pivot.
_MOST_AT_ONCE = 100_000  # In one factorisation, where the fractions grow longest.
_DENOMINATORS = [thirds * 5**k for k in range(13) for thirds in (1, 3)]
_BITS = 40  # Of a short number's numerator.


class _TooLongError(Exception):
    pass


@lru_cache(maxsize=2**14)
def fraction(number: float) -> Any:
    """The short decimal or third, times a power of two, that the number stands for; else itself."""
    if not number or math.isinf(number):
        return number or mpq(0)
    for denominator in _DENOMINATORS:
        mantissa, exponent = math.frexp(number * denominator)
        whole = round(scaled := math.ldexp(mantissa, _BITS))
        if abs(scaled - whole) <= 2.0 ** (_BITS - 52):
            return mpq(whole, denominator) * mpq(2) ** (exponent - _BITS)
    return mpq(number)


def solved_exactly(matrix: Floats, target: Floats) -> Floats:
    """The `z` with `matrix @ z = target`, for a small square matrix; NaN if that is singular."""
    columns = {k: _vector(column) for k, column in enumerate(matrix.T)}
    if len((factors := Factors(columns, lambda work: None)).pivots) < len(target):
        return np.full(len(target), np.nan)
    amounts = factors.combination(_vector(target))
    return np.array([float(amounts.get(k, 0)) for k in columns])


def _vector(numbers: Floats) -> Vector:
    return {k: fraction(number) for k, number in enumerate(numbers.tolist()) if number}


class RationalSimplex:
    """The entries satisfy `A z - r = 0`, so a row's own entry has the column `-e_i`."""

    def __init__(self, matrix: sparse.csr_array, context: Context) -> None:
        (self._height, self._width), self._context = matrix.shape, context
        self._matrix, self._sizes, self._work = matrix, abs(matrix), 0
        self.failures = 0
        """How many solves in a row took too long."""

    @cached_property
    def _columns(self) -> list[Vector]:
        by_column, columns = self._matrix.tocsc(), []
        rows, data = by_column.indices.tolist(), by_column.data.tolist()
        for span in map(range, by_column.indptr[:-1], by_column.indptr[1:]):
            self._spend(len(span))
            columns.append({rows[k]: fraction(data[k]) for k in span if data[k]})
        return columns + [{i: mpq(-1)} for i in range(self._height)]

    def solve(self, lp: LP, basic: Ints | None = None, at_upper: Mask | bool = False) -> Answer:
        """Start with these entries basic, and the others on a bound."""
        if self._matrix.nnz + len(lp.lower) > _MOST_NUMBERS:
            return Answer(Verdict.FAILED)
        self._lp, self._work = lp, 0
        self._lower, self._upper = (list(map(fraction, side.tolist())) for side in lp[1:3])
        rest = np.where(at_upper & (lp.upper < math.inf) | np.isinf(lp.lower), lp.upper, lp.lower)
        rest[np.isinf(rest)] = 0.0
        self._values = list(map(fraction, rest.tolist()))
        try:
            self._start([] if basic is None else basic.tolist())
            answer, self.failures = self._iterate(_vector(lp.cost)), 0
        except (_TooLongError, OverflowError):
            self.failures += 1
            return Answer(Verdict.STOPPED if self._context.must_stop() else Verdict.FAILED)
        return answer

    def _start(self, basic: list[int]) -> None:
        """Rows' own entries fill up a basis that is singular."""
        self._factor(basic)
        if missing := set(range(self._height)) - set(self._factors.pivots.values()):
            self._factor([*self._factors.pivots, *(self._width + i for i in missing)])
        elif len(basic) > self._height:
            self._factor([*self._factors.pivots])
        target: Vector = {}
        for k, value in enumerate(self._values):
            if value and k not in self._factors.pivots:
                for i, a in self._columns[k].items():
                    target[i] = target.get(i, 0) - a * value
        amounts = self._factors.combination(target)
        for k in self._factors.pivots:
            self._values[k] = amounts.get(k, mpq(0))

    def _iterate(self, objective: Vector) -> Answer:
        values, lower, upper, stalled = self._values, self._lower, self._upper, False
        while True:
            self._spend(len(values) + self._sizes.nnz)
            excess = {k: 1 for k in self._factors.pivots if values[k] > upper[k]}
            excess |= {k: -1 for k in self._factors.pivots if values[k] < lower[k]}
            cost = excess or objective
            weights = self._factors.prices(cost)
            reduced = {k: cost.get(k, 0) - dot(a, weights) for k, a in enumerate(self._columns)}
            duals = self._floats(reduced)
            if (found := self._entering(reduced, duals, stalled, bool(excess))) is None:
                if not excess:
                    value = float(sum(c * values[j] for j, c in objective.items()))
                    return Answer(Verdict.OPTIMAL, value + self._lp.offset, self._point(), duals)
                proof = self._floats({k: excess.get(k, 0) - d for k, d in reduced.items()})
                if self._is_clear(excess, proof):
                    return Answer(Verdict.INFEASIBLE, math.inf, duals=proof)
                for k in excess:
                    lower[k], upper[k] = min(lower[k], values[k]), max(upper[k], values[k])
                continue
            entering, rates = found
            if not (stops := [stop for k in rates if (stop := self._stop(k, rates[k]))]):
                ray = self._floats(rates)
                ray /= np.abs(ray[: self._width]).max()
                return Answer(Verdict.UNBOUNDED, -math.inf, self._point(), ray=ray)
            step, leaving = min(stops)
            stalled = not step
            for k, rate in rates.items():
                values[k] += step * rate
            if leaving != entering:
                self._factor([entering, *(k for k in self._factors.pivots if k != leaving)])

    def _entering(
        self, reduced: Vector, duals: Floats, stalled: bool, infeasible: bool
    ) -> tuple[int, Vector] | None:
        """A nonbasic entry whose move lowers the cost, and how fast each entry then changes."""
        values, lp, n = self._values, self._lp, self._width
        able = [
            k
            for k, d in reduced.items()
            if (d < 0 and values[k] < self._upper[k]) or (d > 0 and values[k] > self._lower[k])
        ]
        noise = tolerances.LAST_DIGITS * (np.abs(duals[n:]) @ self._sizes)
        if not infeasible:
            noise += tolerances.LAST_DIGITS * np.abs(lp.cost) + lp.cost_noise
        for k in able if stalled else sorted(able, key=lambda k: -abs(duals[k])):
            way = -1 if reduced[k] > 0 else 1
            rates = self._factors.combination({i: -way * a for i, a in self._columns[k].items()})
            rates[k] = mpq(way)
            self._spend(self._height)
            if abs(duals[k]) > noise @ np.abs(self._floats(rates)[:n]):
                return k, rates
        return None

    def _stop(self, k: int, rate: Any) -> tuple[Any, int] | None:
        """The step at which an entry next reaches a bound, if it ever does."""
        value, behind, ahead = self._values[k], self._lower[k], self._upper[k]
        if rate < 0:
            behind, ahead = ahead, behind
        if not isinstance(behind, float) and (step := (behind - value) / rate) > 0:
            return step, k
        if not isinstance(ahead, float) and (step := (ahead - value) / rate) >= 0:
            return step, k
        return None

    def _is_clear(self, excess: Vector, proof: Floats) -> bool:
        """Whether the least total excess is more than the rounding of the data could explain."""
        values, n = self._values, self._width
        total = sum(
            values[k] - self._upper[k] if way > 0 else self._lower[k] - values[k]
            for k, way in excess.items()
        )
        terms = self._sizes @ np.abs(self._point()[:n])
        return bool(total > np.abs(proof[n:]) @ (tolerances.ROUNDING + 2.0**-51 * terms))

    def _factor(self, basic: list[int]) -> None:
        limit = self._work + _MOST_AT_ONCE

        def spend(work: int) -> None:
            self._spend(work)
            if self._work > limit:
                raise _TooLongError

        self._factors = Factors({k: self._columns[k] for k in basic}, spend)

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK or self._context.must_stop():
            raise _TooLongError

    def _point(self) -> Floats:
        return np.clip(np.array(self._values, dtype=float), self._lp.lower, self._lp.upper)

    def _floats(self, vector: Vector) -> Floats:
        dense = np.zeros(len(self._columns))
        dense[list(vector)] = list(map(float, vector.values()))
        return dense
