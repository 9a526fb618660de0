"""The logical relations of Hansen, Jaumard and Savard; Bard (1998), Theorem 5.3.1.

If the follower would gain by moving one variable, then in a rational point at least one of the
inequalities that the move tightens is tight already. A relation is such a set of inequalities. An
inequality that is known to be tight eliminates a variable, which gives new relations.
"""

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.form import Halves

_PIVOT_SHARE = 0.1  # For stability, a pivot is at least this share of the largest on offer.


class Elimination:
    """The follower's problem with a variable eliminated for each tight inequality."""

    def __init__(self, halves: Halves) -> None:
        # Stationarity has a row for each variable: its effect on each slack, then on the cost.
        dual, self._run = halves.dual, halves.run
        table = np.column_stack([dual.matrix.toarray(), dual.lower[dual.width :]])
        for equality in np.flatnonzero(~halves.kkt.paired).tolist():
            table = self._eliminated(table, equality)
        self._root = self._table = table[:, np.append(halves.kkt.paired, True)]
        self._tight: tuple[int, ...] = ()

    def relations(self, tight: tuple[int, ...]) -> Mask:
        """A row for each remaining variable that has a cost, and a column for each inequality."""
        if tight[: len(self._tight)] != self._tight:
            self._table, self._tight = self._root, ()
        for i in tight[len(self._tight) :]:
            self._table = self._eliminated(self._table, i)
        self._tight = tight
        table = self._table[np.abs(self._table[:, -1]) > tolerances.CHECK]
        return table[:, :-1] * table[:, -1:] > 0

    def _eliminated(self, table: Floats, i: int) -> Floats:
        """Solve inequality `i` for the variable that gives the least fill-in."""
        self._run.context.keep_time()
        sizes = np.abs(table[:, i])
        if not sizes.any():
            return table
        stable = np.flatnonzero(sizes >= _PIVOT_SHARE * sizes.max())
        j = stable[np.count_nonzero(table[stable], axis=1).argmin()]
        rest = table - np.outer(table[:, i] / table[j, i], table[j])
        rest[np.abs(rest) <= tolerances.ZERO * np.abs(table)] = 0.0
        return np.delete(rest, j, axis=0)


def simplified(relations: Mask, tight: Mask, loose: Mask) -> Mask:
    """Without the loose inequalities, the satisfied relations, and those that contain another."""
    relations = relations[~relations[:, tight].any(axis=1)] & ~loose
    relations = relations[np.argsort(relations.sum(axis=1), kind="stable")]
    contains = (sparse.csr_array(relations, dtype=np.float32) @ ~relations.T == 0).T
    return relations[~np.tril(contains, -1).any(axis=1)]
