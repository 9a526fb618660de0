"""The primal simplex method on rational data, from the basis in hand.

While some basic entries are out of bounds, it minimises the sum of their excesses (phase 1). After
a degenerate pivot it follows Bland's rule, so it cannot cycle. See Bard (1998), section 2.2.
"""

from collections.abc import Callable, Iterator
from typing import Any

from gmpy2 import mpq

from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.verify.factors import Factors, Vector, dot


class Pivoting:
    """The entries satisfy `A z - r = 0`, so a row's own entry has the column `-e_i`.

    `columns` has those of all entries. Only an infinite bound is a float. `values` starts with
    each entry on a bound, or at zero if it has none, and is kept up to date. `spend` hears of the
    work as it is done, and may end it by raising.
    """

    def __init__(
        self,
        columns: list[Vector],
        height: int,
        bounds: tuple[list[Any], list[Any]],
        values: list[Any],
        spend: Callable[[int], None],
    ) -> None:
        self._columns, self._height, self._width = columns, height, len(columns) - height
        (self._lower, self._upper), self.values, self._spend = bounds, values, spend

    def start(self, basic: list[int]) -> None:
        """Rows' own entries fill up a basis that is singular."""
        self._factor(basic)
        if missing := set(range(self._height)) - set(self._factors.pivots.values()):
            self._factor([*self._factors.pivots, *(self._width + i for i in missing)])
        elif len(basic) > self._height:
            self._factor([*self._factors.pivots])
        target: Vector = {}
        for k, value in enumerate(self.values):
            if value and k not in self._factors.pivots:
                for i, a in self._columns[k].items():
                    target[i] = target.get(i, 0) - a * value
        amounts = self._factors.combination(target)
        for k in self._factors.pivots:
            self.values[k] = amounts.get(k, mpq(0))

    def minimise(self, objective: Vector) -> tuple[Verdict, Vector]:
        """The verdict, and by entry the reduced costs, the Farkas proof or the ray."""
        values, lower, upper, stalled = self.values, self._lower, self._upper, False
        size = sum(map(len, self._columns)) + self._width
        while True:
            self._spend(size)
            excess = {k: 1 for k in self._factors.pivots if values[k] > upper[k]}
            excess |= {k: -1 for k in self._factors.pivots if values[k] < lower[k]}
            cost = excess or objective
            weights = self._factors.prices(cost)
            reduced = {k: cost.get(k, 0) - dot(a, weights) for k, a in enumerate(self._columns)}
            if (found := next(self._moves(reduced, stalled, bool(excess)), None)) is None:
                if not excess:
                    return Verdict.OPTIMAL, reduced
                proof = {k: excess.get(k, 0) - d for k, d in reduced.items()}
                if self._is_infeasible(excess, proof):
                    return Verdict.INFEASIBLE, proof
                continue
            entering, rates = found
            if not (stops := [stop for k in rates if (stop := self._stop(k, rates[k]))]):
                return Verdict.UNBOUNDED, rates
            step, leaving = min(stops)
            stalled = not step
            for k, rate in rates.items():
                values[k] += step * rate
            if leaving != entering:
                self._factor([entering, *(k for k in self._factors.pivots if k != leaving)])

    def _moves(
        self, reduced: Vector, stalled: bool, infeasible: bool
    ) -> Iterator[tuple[int, Vector]]:
        """Each nonbasic entry whose move lowers the cost, and how fast each entry then changes."""
        values = self.values
        able = [
            k
            for k, d in reduced.items()
            if (d < 0 and values[k] < self._upper[k]) or (d > 0 and values[k] > self._lower[k])
        ]
        for k in able if stalled else sorted(able, key=lambda k: -abs(reduced[k])):
            way = -1 if reduced[k] > 0 else 1
            rates = self._factors.combination({i: -way * a for i, a in self._columns[k].items()})
            rates[k] = mpq(way)
            self._spend(self._height)
            yield k, rates

    def _stop(self, k: int, rate: Any) -> tuple[Any, int] | None:
        """The step at which an entry next reaches a bound, if it ever does."""
        value, behind, ahead = self.values[k], self._lower[k], self._upper[k]
        if rate < 0:
            behind, ahead = ahead, behind
        if not isinstance(behind, float) and (step := (behind - value) / rate) > 0:
            return step, k
        if not isinstance(ahead, float) and (step := (ahead - value) / rate) >= 0:
            return step, k
        return None

    def _is_infeasible(self, excess: Vector, proof: Vector) -> bool:
        """No move lowers the excess. A subclass that tolerates it widens the bounds instead."""
        return True

    def _factor(self, basic: list[int]) -> None:
        self._factors = Factors({k: self._columns[k] for k in basic}, self._spend)
