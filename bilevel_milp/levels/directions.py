"""Whether a level can gain by a small move that leaves the levels below it content.

Let the direction `d` lower its cost. Then no point is optimal for it, unless one of the rows that
stop `d` is tight there. On the bottom level those are the rows that `d` uses up, which is the rule
of Hansen, Jaumard and Savard (1992). Higher up, `d` must stay in a region in which the levels below
are content. If there is no such direction, Farkas's lemma gives tight rows that prove it.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bilevel_milp.arrays import Mask
from bilevel_milp.engine import Context
from bilevel_milp.engine.exact_cone import Cone
from bilevel_milp.engine.exact_simplex import Inequality, Point, sign
from bilevel_milp.levels.statement import Region, Statement, Verdict, bits, members

_CELLS_KEPT = 2 * 10**6  # In the tables of the cones that are remembered.


class Directions:
    """For the first of the `owners`, which sees all their rows, and moves the `free` columns."""

    def __init__(
        self, statement: Statement, owners: list[int], free: Mask, context: Context
    ) -> None:
        rows, equations = statement.owned_by(owners)
        self._free, self._context = np.append(free, False), context
        self._rows = [i for i, terms in rows.items() if any(terms[self._free])]
        self._place = {i: k for k, i in enumerate(self._rows)}
        self._terms = np.vstack([statement.rows[self._rows], equations])[:, self._free]
        self._cost = statement.costs[owners[0]][self._free]
        self._cone = lru_cache(_CELLS_KEPT // (self._terms.size + 1) + 1)(self._keeping)
        self.rows = bits(self._rows)
        """Those that a direction can change."""

    def within(
        self, region: Region, point: Point, slack: int, costly: Sequence[int]
    ) -> tuple[Verdict, int]:
        """Whether a point with these `slack` rows is a local optimum of the region. If it is not,
        also the rows that the direction changes.

        The fewer rows stop a direction, the more points it rejects. So it leaves the `costly` rows
        alone where it can, the first before the others.
        """
        others, count = region.others, len(self._rows)
        cone = self._keeping(region.tight, others) if others else self._cone(region.tight)
        imposed = np.zeros(len(self._terms) + len(others), dtype=bool)
        imposed[:count] = [not slack >> i & 1 for i in self._rows]
        imposed[len(self._terms) :] = [not sign(each.terms @ point) for each in others]
        cone, rates = cone.descent(imposed, self._context)
        if rates is None:
            proof = bits(self._rows[k] for k in cone.proof() if k < count)
            return Verdict(True, Region(region.tight | proof)), 0
        for k in (self._place[i] for i in costly if i in self._place):
            imposed[k] = True
            if rates[k] < 0:
                narrower, found = cone.descent(imposed, self._context)
                imposed[k] = found is not None
                cone, rates = (cone, rates) if found is None else (narrower, found)
        stopping, changed = (
            bits(self._rows[k] for k in np.flatnonzero(which[:count]))
            for which in (rates < 0, rates)
        )
        inside = (
            Inequality(terms, strict or rate < 0)
            for (terms, strict), rate in zip(others, rates[len(self._terms) : -1], strict=True)
        )
        return Verdict(False, Region(region.tight, stopping, tuple(inside))), changed

    def _keeping(self, tight: int, others: Sequence[Inequality] = ()) -> Cone:
        """The directions that change no equation, and none of the `tight` rows."""
        terms = np.vstack([self._terms, *(each.terms[self._free] for each in others)])
        kept = [*range(len(self._rows), len(self._terms))]
        kept += [self._place[i] for i in members(tight & self.rows)]
        cone = Cone.of(terms, self._cost)
        for k in kept:
            self._context.keep_time()
            cone = cone.keeping(k)
        return cone
