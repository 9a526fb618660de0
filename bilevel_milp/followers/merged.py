"""The follower's LP, with each set of parallel inequalities as the two bounds of one entry.

A line that the leader may cut has two big-M rows on its flow, and two on its angles. Merged, they
are a bound and one row, and a new decision changes only bounds.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Program
from bilevel_milp.reformulation.standard_form import StandardForm


class MergedLP:
    """A *side* is an entry's upper bound, or the negative of its lower bound.

    Each is the least of one or more limits `constant - slopes @ decision`.
    """

    def __init__(self, form: StandardForm) -> None:
        self._form, matrix, n = form, form.of_own.sorted_indices(), len(form.own)
        first = matrix.data[matrix.indptr[:-1]]
        rows: dict[tuple[bytes, bytes], int] = {}
        kept: list[int] = []
        entry, factor = matrix.indices[matrix.indptr[:-1]].astype(int), first.copy()
        for i in np.flatnonzero(np.diff(matrix.indptr) > 1).tolist():
            span = slice(*matrix.indptr[i : i + 2])
            key = matrix.indices[span].tobytes(), (matrix.data[span] / first[i]).tobytes()
            if (k := rows.setdefault(key, len(kept))) == len(kept):
                kept.append(i)
            entry[i], factor[i] = n + k, first[i] / first[kept[k]]

        # The columns' own bounds come first, so that no side is without a limit.
        size, none = n + len(kept), np.full(len(kept), np.inf)
        lower, upper = form.program.lower[form.own], form.program.upper[form.own]
        side = np.append(np.arange(2 * size), entry + size * (factor < 0))
        order, scale = side.argsort(kind="stable"), 1 / np.abs(factor)
        slopes = sparse.diags_array(scale) @ form.of_linking
        slopes = sparse.vstack([sparse.csr_array((2 * size, slopes.shape[1])), slopes], "csr")
        self._constant = np.concatenate([upper, none, -lower, none, form.limit * scale])[order]
        self._slopes, self._side = slopes[order], side[order]
        rank = np.arange(len(side)) - self._side.searchsorted(self._side)
        self._layers = [np.flatnonzero(rank == k) for k in range(rank.max(initial=0) + 1)]

        # For each limit, the relaxation's entry that it comes from, and whether as its upper bound.
        columns = np.append(form.own, np.zeros(len(kept), dtype=int))
        self._source = np.concatenate([columns, columns, form.program.width + form.row])[order]
        self._is_upper = np.append(np.arange(2 * size) < size, form.sign > 0)[order]
        self.program = Program.continuous(
            form.cost, matrix[kept], np.append(lower, -none), np.append(upper, none)
        )

    def bounds(self, decision: Floats) -> tuple[Floats, Floats]:
        """The entries' lower and upper bounds. There may be a column for each of many decisions."""
        upper, lower = np.split(self._least(self._limits(decision)), 2)
        return -lower, upper

    def face(self, decision: Floats, at_lower: Mask, at_upper: Mask) -> Program:
        """The relaxation, tight in the rows and bounds that hold these entries at the decision."""
        limits, program = self._limits(decision), self._form.program
        binds = limits == self._least(limits)[self._side]
        binds &= np.append(at_upper, at_lower)[self._side] & (limits < np.inf)
        high, low = self._source[binds & self._is_upper], self._source[binds & ~self._is_upper]
        lower, upper = program.bounds()
        upper[low], lower[high] = program.lower[low], program.upper[high]
        return replace(program, lower=lower, upper=upper)

    def _limits(self, decision: Floats) -> Floats:
        return (self._constant - (self._slopes @ decision).T).T

    def _least(self, limits: Floats) -> Floats:
        sides = limits[self._layers[0]]
        for layer in self._layers[1:]:
            sides[self._side[layer]] = np.minimum(sides[self._side[layer]], limits[layer])
        return sides
