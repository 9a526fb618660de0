"""The simplex tableau at an optimal vertex: how basic entries answer as nonbasic ones move."""

from __future__ import annotations

import numpy as np

from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.problem import Floats, Ints


class Tableau:
    """Valid until the solver is next changed.

    Attributes:
        basic: The basic entry of each row, and `place` is the row of each entry, or -1.
        below, above: By entry, the distances to its bounds.
        inward: By entry, 1 or -1 for the way that a nonbasic entry can leave its bound, else 0.
        free: The nonbasic entries that have no bound and can go either way.
    """

    def __init__(self, solver: LinearSolver, values: Floats, basic: Ints) -> None:
        self._highs, self._columns = solver.highs, solver.program.columns
        self.basic, self.place = basic, np.full(len(values), -1)
        self.place[basic] = np.arange(len(basic))
        self.below, self.above = below, above = values - solver.lower, solver.upper - values
        movable = (self.place < 0) & (solver.lower < solver.upper)
        self.inward = np.where(below < above, 1.0, -1.0) * movable
        self.free = (movable & (np.minimum(below, above) == np.inf)).nonzero()[0]

    @staticmethod
    def of(solver: LinearSolver, values: Floats) -> Tableau | None:
        """None where HiGHS solved it without a basis."""
        basic = solver.highs.basic_entries() if solver.program.matrix.nnz else None
        return None if basic is None else Tableau(solver, values, basic)

    def costs(self) -> Floats:
        """By entry, how fast the objective rises as it moves inward."""
        return self._highs.duals() * self.inward

    def falls(self, entries: Ints, signs: Floats) -> Floats:
        """Column `k`: how fast the basic `signs[k] * entries[k]` falls as each entry rises."""
        turned = signs * np.where(entries < self._columns.shape[0], 1.0, -1.0)
        inverse = self._highs.inverse_rows(self.place[entries]).T * turned
        return np.concatenate([self._columns @ inverse, -inverse])
