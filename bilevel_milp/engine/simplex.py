"""The bounded-variable simplex method on a dense tableau; Bard (1998), sections 2.2 and 2.5.5.

Each nonbasic entry sits on a bound, and its *step* is how far it moves inward from there. The table
has a column for each step and a row for each basic entry:

    rates   below  above       how fast the entry rises, and its room to each of its bounds
    costs   value    .         how fast the objective rises, and the objective

so that one rank-one update is a whole pivot. At these sizes a NumPy call costs more than its
arithmetic, so the loops make few, and read single numbers with `item`. Nothing that is found here
is taken on trust: see `dense`.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.linalg.blas import dger

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, least
from bilevel_milp.engine.highs import Verdict

_SLACK = tolerances.LP_FEASIBILITY / 2  # How far a bound, or a cost's sign, may be off.
_FLOOR = _SLACK / 5  # A ratio test counts less than this as this, which favours large pivots.
_REWEIGH = 4  # Pivots after which the steepest edges are measured again.
_SLAB = 8192  # Cells. For a larger update, BLAS would use every core.


@dataclass(slots=True, weakref_slot=True)
class Corner:
    """A basis, and a copy of its table for as long as there is room for that."""

    basic: Ints
    nonbasic: Ints
    way: Floats
    table: Floats | None


class Simplex:
    """For a matrix with at least one row and one column. Bounds and costs are by entry.

    Attributes:
        basic, nonbasic: The entry of each row, and of each column.
        way: By column, 1 if its step is up from the lower bound, and -1 if down from the upper.
    """

    def __init__(self, matrix: Floats) -> None:
        self._matrix, (height, width) = matrix, matrix.shape
        self.table = table = np.zeros((height + 1, width + 2))
        self.rates, self._costs = table[:-1, :-2], table[-1, :-2]
        self._below, self._above = table[:-1, -2], table[:-1, -1]
        self._row, self._column = np.empty(width + 2), np.empty(height + 1)
        rows = max(_SLAB // (width + 2), 1)
        slabs = [slice(i, i + rows) for i in range(0, height + 1, rows)]
        self._slabs = [(self._column[slab], table[slab].T) for slab in slabs]
        self._most_pivots = 50 + 3 * (height + width)
        self._forget()

    def corner(self) -> Corner:
        return Corner(self.basic.copy(), self.nonbasic.copy(), self.way.copy(), self.table.copy())

    def restore(self, corner: Corner) -> None:
        if corner.table is None:
            self._move_to(corner.nonbasic, corner.way)
        else:
            self.basic, self.nonbasic = corner.basic.copy(), corner.nonbasic.copy()
            self.table[:], self.way = corner.table, corner.way.copy()

    def refresh(self) -> None:
        """Work the table out from the matrix, which sheds the rounding errors of past pivots."""
        nonbasic, way = self.nonbasic, self.way
        self._forget()
        self._move_to(nonbasic, way)

    def solve(self, lower: Floats, upper: Floats, cost: Floats, cutoff: float) -> Verdict:
        """An unbounded LP, or one whose feasible set holds a whole line, ends as `FAILED`."""
        self._lower, self._upper = lower, upper
        if not self._settle():
            return Verdict.FAILED
        self._price(cost)
        if not len(wrong := (self._costs + self._floor < -_SLACK).nonzero()[0]):
            verdict = self._dual(cutoff)
        elif least(np.minimum(self._below, self._above)) >= -_SLACK:
            verdict = Verdict.OPTIMAL
        else:  # Neither method can start. Make the costs suit the basis, until that is feasible.
            entries = self.nonbasic[wrong]
            if len(boxed := wrong[upper[entries] - lower[entries] < inf]):
                self._turn(boxed)
                self._settle()
            self._costs[wrong] = np.abs(self._costs[wrong])
            verdict = self._dual(cutoff if len(boxed) == len(wrong) else inf)
            self._price(cost)
        return self._primal() if verdict is Verdict.OPTIMAL else verdict

    def completed(self, nonbasic: Floats) -> Floats:
        """Every entry, from values for the nonbasic ones."""
        values = np.empty(len(self._lower))
        values[self.basic], values[self.nonbasic] = self.rates @ (self.way * nonbasic), nonbasic
        return values

    def values(self, refined: bool = False) -> Floats:
        """Every entry, perhaps after a step of iterative refinement."""
        values, n = self.completed(self._at), self._matrix.shape[1]
        if refined:
            errors = np.concatenate([np.zeros(n), values[n:] - self._matrix @ values[:n]])
            values[self.basic] += (self.completed(errors[self.nonbasic]) - errors)[self.basic]
        return values

    def weights(self, cost: Floats) -> Floats:
        """The weights on the rows at which each basic column is worth this cost."""
        by_entry, n = np.zeros(len(self._lower)), len(cost)
        by_entry[:n] = cost
        weights = np.zeros_like(by_entry)
        weights[self.nonbasic] = (by_entry[self.basic] @ self.rates) * self.way
        return weights[n:]

    def duals(self) -> Floats:
        """By entry, the multiplier of the bound that holds it, moved to the right side of zero."""
        duals = np.zeros(len(self._lower))
        duals[self.nonbasic] = np.maximum(self._costs, -self._floor) * self.way
        return duals

    def ray(self) -> Floats:
        """After `INFEASIBLE`, the equation that the bounds cannot meet, as weights by entry."""
        (i, side), weight = self._blocked, np.zeros(len(self._lower))
        weight[self.nonbasic], weight[self.basic[i]] = self.rates[i] * self.way, -1.0
        return side * weight

    def _settle(self) -> bool:
        """Put each nonbasic entry on a finite bound, if that can be done."""
        lower, upper = self._lower[self.nonbasic], self._upper[self.nonbasic]
        self._at = np.where(self.way > 0.0, lower, upper)
        if len(endless := np.isinf(self._at).nonzero()[0]):
            self._turn(endless)
            free = np.isinf(self._lower) & np.isinf(self._upper)
            for j in free[self.nonbasic].nonzero()[0].tolist():
                if not self._enter(j, ~free):
                    return False
            return self._settle()
        self._floor = np.where(lower < upper, _FLOOR, inf)  # A fixed entry never enters.
        levels = self.rates @ (self.way * self._at)
        np.subtract(levels, self._lower[self.basic], self._below)
        np.subtract(self._upper[self.basic], levels, self._above)
        return True

    def _price(self, cost: Floats) -> None:
        np.add(cost[self.nonbasic] * self.way, cost[self.basic] @ self.rates, self._costs)

    def _dual(self, cutoff: float) -> Verdict:
        """Keep the costs from falling below zero, and bring the basic entries within bounds."""
        table, rates, costs, below = self.table, self.rates, self._costs, self._below
        table[-1, -2] = costs.dot(self.way * self._at) if cutoff < inf else 0.0
        for pivots in range(self._most_pivots):
            room = np.minimum(below, self._above)
            if pivots % _REWEIGH == 0:
                norms = np.sqrt(np.vecdot(rates, rates) + 1.0)
            if (i := _steepest(room, norms)) is None:
                return Verdict.OPTIMAL
            if table.item(-1, -2) > cutoff:
                return Verdict.CUT_OFF
            row, side = rates[i], 1.0 if below.item(i) < 0 else -1.0
            if (
                j := _ratio_test(row if side > 0 else -row, np.maximum(costs, self._floor))
            ) is None:
                self._blocked = i, side
                return Verdict.INFEASIBLE
            norms[i] = norms.item(i) / abs(row.item(j))
            self._pivot(i, j, side, room.item(i))
        return Verdict.FAILED

    def _primal(self) -> Verdict:
        """Keep the basic entries within bounds, and take steps that lower the objective."""
        rates, below, above = self.rates, self._below, self._above
        if least(self._costs + self._floor) >= -_SLACK:
            return Verdict.OPTIMAL
        for pivots in range(self._most_pivots):
            if pivots % _REWEIGH == 0:
                norms = np.sqrt(np.einsum("ij,ij->j", rates, rates) + 1.0)
            if (j := _steepest(self._costs + self._floor, norms)) is None:
                return Verdict.OPTIMAL
            column, entry = rates[:, j], self.nonbasic.item(j)
            room = np.where(column > 0.0, above, below)
            i = _ratio_test(np.abs(column), np.maximum(room, _FLOOR))
            width = self._upper.item(entry) - self._lower.item(entry)
            if i is not None and room.item(i) < width * abs(rate := column.item(i)):
                norms[j] = norms.item(j) / abs(rate)
                self._pivot(i, j, 1.0 if rate < 0 else -1.0, room.item(i))
            elif width < inf:  # The entry reaches its own other bound first.
                below += column * width
                above -= column * width
                self._at[j] = (self._upper if self.way[j] > 0 else self._lower)[entry]
                self._turn(j)
            else:
                break
        return Verdict.FAILED

    def _pivot(self, i: int, j: int, side: float, room: float) -> None:
        """Row `i`'s entry uses up its `room`, on the lower `side` (1) or the upper (-1)."""
        lower, upper = self._lower.item, self._upper.item
        leaving, entering = self.basic.item(i), self.nonbasic.item(j)
        low, high = lower(leaving), upper(leaving)
        self._exchange(i, j, side, room, upper(entering) - lower(entering))
        self._at[j], self._floor[j] = low if side > 0 else high, _FLOOR if low < high else inf

    def _exchange(self, i: int, j: int, side: float, room: float, width: float) -> None:
        """Solve row `i` for step `j`, whose entry has bounds `width` apart, and substitute."""
        row, column, way = self._row, self._column, self.way.item(j)
        old_row, old_column = self.table[i], self.table[:, j]
        row[...], column[...] = old_row, old_column
        old_row.fill(0.0)
        old_column.fill(0.0)
        old_row[-1 if way > 0 else -2] = width
        factor = -1 / row.item(j)
        row[j], row[-2], row[-1], column[i] = -side, side * room, -side * room, way
        for part, slab in self._slabs:
            dger(factor, row, part, 1, 1, slab, 1, 1, 1)  # slab += factor * outer(row, part)
        self.basic[i], self.nonbasic[j] = self.nonbasic.item(j), self.basic.item(i)
        self.way[j] = side

    def _turn(self, columns: Ints | int) -> None:
        """Measure these steps from the other bound."""
        self.way[columns] *= -1
        self.table[:, columns] *= -1

    def _enter(self, j: int, may_leave: Mask) -> bool:
        """Make column `j`'s entry basic by the largest pivot, and leave the rest to `_settle`."""
        sizes = np.abs(self.rates[:, j]) * may_leave[self.basic]
        if found := sizes.item(i := int(sizes.argmax())) > tolerances.ZERO:
            self._exchange(i, j, 1.0, 0.0, 0.0)
        return found

    def _move_to(self, nonbasic: Ints, way: Floats) -> None:
        """Pivot to this basis, as far as it is regular."""
        ways = np.zeros(sum(self._matrix.shape))
        ways[nonbasic] = way
        leaves = ways != 0
        for j in (~leaves[self.nonbasic]).nonzero()[0].tolist():
            self._enter(j, leaves)
        self._turn((ways[self.nonbasic] == -self.way).nonzero()[0])

    def _forget(self) -> None:
        height, width = self._matrix.shape
        self.basic, self.nonbasic = np.arange(width, width + height), np.arange(width)
        self.table[:], self.rates[:], self.way = 0.0, self._matrix, np.ones(width)


def _steepest(slopes: Floats, norms: Floats) -> int | None:
    """The most negative slope for its norm; None if none is clearly below zero."""
    if slopes.item(k := (slopes / norms).argmin()) < -_SLACK:
        return int(k)
    return int(k) if slopes.item(k := slopes.argmin()) < -_SLACK else None


def _ratio_test(rates: Floats, room: Floats) -> int | None:
    """Whose `room` is used up first at these `rates`, ignoring those that are only noise."""
    haste = rates / room
    if haste.item(k := haste.argmax()) > 0 and rates.item(k) > tolerances.ZERO:
        return int(k)
    haste = (rates - tolerances.ZERO) / room
    return int(k) if haste.item(k := haste.argmax()) > 0 else None
