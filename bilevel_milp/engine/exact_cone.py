"""Whether a cone holds a direction that lowers a cost: the simplex method at a vertex, exactly.

The table has a row for each edge of a simplicial cone, with the rate of each inequality along it,
and last that of the cost. The cone is given by some of the inequalities. An edge that lowers the
cost either breaks none of the others, or one that it breaks takes its place. If no edge lowers the
cost, the rates of the cost are the multipliers of Farkas's lemma.

Entries are integers, and each pivot divides the previous one out (Bareiss's elimination). Floats
hold them for as long as the rounding error of a pivot is sure to be below one half.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpz

from bilevel_milp.arrays import Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.exact_simplex import Integers

_LINE = -1  # The label of an edge that may be followed both ways.
_EXACT = 2**48  # A pivot on terms below this errs by less than 1/4 in floats.


class Cone(NamedTuple):
    """By edge, `labels` has the one inequality of the cone that it loosens."""

    table: Integers
    labels: tuple[int, ...]
    pivot: Any = 1

    @staticmethod
    def of(inequalities: Integers, cost: Integers) -> Cone:
        """The whole space. Each of the `inequalities` says `terms @ d >= 0` once it is imposed."""
        table = np.vstack([inequalities, cost]).T.copy()
        is_short = np.abs(table).max(initial=0) < _EXACT
        return Cone(table.astype(float) if is_short else table, (_LINE,) * len(cost))

    def keeping(self, i: int) -> Cone:
        """The directions that leave inequality `i` as it is. This comes before any `descent`."""
        if not len(moving := np.flatnonzero(self.table[:, i])):
            return self
        table, labels, pivot = self._exchanged(edge := int(moving[0]), i)
        return Cone(np.delete(table, edge, axis=0), labels[:edge] + labels[edge + 1 :], pivot)

    def descent(self, imposed: Mask, context: Context) -> tuple[Cone, Integers | None]:
        """The last cone, and the rates along a direction that lowers the cost, if there is one.

        `imposed` must hold the labels. After many pivots it follows Bland's rule, and cannot cycle.
        """
        cone, held, patience = self, np.flatnonzero(imposed), 2 * len(self.labels)
        while True:
            context.keep_time()
            table, labels, _ = cone
            costs = table[:, -1].tolist()
            edges = [j for j, c in enumerate(costs) if c < 0 or (c and labels[j] == _LINE)]
            if not edges:
                return cone, None
            if in_order := (patience := patience - 1) < 0:
                edges = [min(edges, key=labels.__getitem__)]
            rates = table[edges]
            if _LINE in labels:
                rates[rates[:, -1] > 0] *= -1
            broken = (falls := rates.take(held, axis=1)) < 0
            if not (counts := broken.sum(axis=1))[k := counts.argmin()]:
                return cone, rates[k]
            entering = held.item(broken[k].argmax() if in_order else falls[k].argmin())
            cone = cone._exchanged(edges[k], entering)

    def proof(self) -> list[int]:
        """After a `descent` without a direction, the inequalities that rule one out."""
        return [i for i, cost in zip(self.labels, self.table[:, -1], strict=True) if cost]

    def _exchanged(self, edge: int, i: int) -> Cone:
        old, pivot = self.table, self.pivot
        if old.dtype == float and np.abs(old).max() ** 2 > _EXACT * pivot:
            old, pivot = _as_integers(old), mpz(pivot)
        row = old[edge] if old.item(edge, i) > 0 else -old[edge]
        table = old * row.item(i) - old[:, i, None] * row
        table = np.rint(table / pivot) if old.dtype == float else table // pivot
        table[edge] = row
        return Cone(table, (*self.labels[:edge], i, *self.labels[edge + 1 :]), row.item(i))


_as_integers = np.frompyfunc(mpz, 1, 1)
