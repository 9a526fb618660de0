"""The last resort: the primal simplex method in rational arithmetic, from the basis in hand.

The arithmetic is exact, but the data were rounded before they came here. So a number next to a
short decimal is read as that decimal, and an infeasibility or a slope that the rounding of the data
could explain counts as none.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from gmpy2 import mpq
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.verify.factors import Factors, Vector
from bilevel_milp.engine.verify.gate import LP, Answer
from bilevel_milp.engine.verify.pivoting import Pivoting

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
    """For one matrix. Each solve may take a limited amount of work."""

    def __init__(self, matrix: sparse.csr_array, context: Context) -> None:
        self._height, self._context = matrix.shape[0], context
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
        self._work = 0
        rest = np.where(at_upper & (lp.upper < math.inf) | np.isinf(lp.lower), lp.upper, lp.lower)
        rest[np.isinf(rest)] = 0.0
        try:
            simplex = _OnRoundedData(self._columns, self._sizes, lp, rest, self._spend)
            simplex.start([] if basic is None else basic.tolist())
            answer, self.failures = simplex.answer(), 0
        except (_TooLongError, OverflowError):
            self.failures += 1
            return Answer(Verdict.STOPPED if self._context.must_stop() else Verdict.FAILED)
        return answer

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK or self._context.must_stop():
            raise _TooLongError


class _OnRoundedData(Pivoting):
    """`sizes` are those of the matrix's coefficients, and `rest` the values to start from."""

    def __init__(
        self,
        columns: list[Vector],
        sizes: sparse.csr_array,
        lp: LP,
        rest: Floats,
        spend: Callable[[int], None],
    ) -> None:
        lower, upper, values = ([*map(fraction, each.tolist())] for each in (*lp[1:3], rest))
        super().__init__(columns, sizes.shape[0], (lower, upper), values, spend)
        self._sizes, self._lp = sizes, lp

    def answer(self) -> Answer:
        verdict, exact = self.minimise(objective := _vector(self._lp.cost))
        evidence = self._floats(exact)
        if verdict is Verdict.INFEASIBLE:
            return Answer(verdict, math.inf, duals=evidence)
        if verdict is Verdict.UNBOUNDED:
            ray = evidence / np.abs(evidence[: self._width]).max()
            return Answer(verdict, -math.inf, self._point(), ray=ray)
        value = float(sum(c * self.values[j] for j, c in objective.items()))
        return Answer(verdict, value + self._lp.offset, self._point(), evidence)

    def _moves(
        self, reduced: Vector, stalled: bool, infeasible: bool
    ) -> Iterator[tuple[int, Vector]]:
        """Only those whose slope is more than the rounding of the data could explain."""
        duals, lp, n = self._floats(reduced), self._lp, self._width
        noise = tolerances.LAST_DIGITS * (np.abs(duals[n:]) @ self._sizes)
        if not infeasible:
            noise += tolerances.LAST_DIGITS * np.abs(lp.cost) + lp.cost_noise
        for k, rates in super()._moves(reduced, stalled, infeasible):
            if abs(duals[k]) > noise @ np.abs(self._floats(rates)[:n]):
                yield k, rates

    def _is_infeasible(self, excess: Vector, proof: Vector) -> bool:
        """Whether the least total excess is more than the rounding of the data could explain."""
        values, lower, upper, n = self.values, self._lower, self._upper, self._width
        total = sum(
            values[k] - upper[k] if way > 0 else lower[k] - values[k] for k, way in excess.items()
        )
        terms = self._sizes @ np.abs(self._point()[:n])
        if total > np.abs(self._floats(proof)[n:]) @ (tolerances.ROUNDING + 2.0**-51 * terms):
            return True
        for k in excess:
            lower[k], upper[k] = min(lower[k], values[k]), max(upper[k], values[k])
        return False

    def _factor(self, basic: list[int]) -> None:
        spent = 0

        def spend(work: int) -> None:
            nonlocal spent
            self._spend(work)
            if (spent := spent + work) > _MOST_AT_ONCE:
                raise _TooLongError

        self._factors = Factors({k: self._columns[k] for k in basic}, spend)

    def _point(self) -> Floats:
        return np.clip(np.array(self.values, dtype=float), self._lp.lower, self._lp.upper)

    def _floats(self, vector: Vector) -> Floats:
        dense = np.zeros(len(self._columns))
        dense[list(vector)] = list(map(float, vector.values()))
        return dense
