"""The simplex tableau at an optimal vertex: how basic entries answer as nonbasic ones move."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.problem import Floats, Ints

_MOST_CELLS = 200_000  # Of a program that is also kept as a dense matrix.
_MOST_TIGHT = 99  # From 100 rows on, LAPACK would use every core.
_FEWEST = 12  # Rows that are asked for. HiGHS gives fewer sooner than we can invert.


class Tableau:
    """Valid until the solver is next changed.

    A *step* is a way for a nonbasic entry to move: inward from its bound, or either way if it
    has none.

    Attributes:
        basic: The basic entry of each row, and `place` is the row of each entry, or -1.
        below, above: By entry, the distances to its bounds.
        entry, way: By step, its entry, and 1 for up or -1 for down.
    """

    def __init__(self, solver: LinearSolver, values: Floats, basic: Ints) -> None:
        self._highs, self._program = solver.highs, solver.program
        self.basic, self.place = basic, np.full(len(values), -1)
        self.place[basic] = np.arange(len(basic))
        self.below, self.above = below, above = values - solver.lower, solver.upper - values
        movable = (self.place < 0) & (solver.lower < solver.upper)
        up = (movable & (below <= above)).nonzero()[0]
        self.entry = np.concatenate([up, (movable & (below >= above)).nonzero()[0]])
        self.way = np.ones(len(self.entry))
        self.way[len(up) :] = -1.0

    @staticmethod
    def of(solver: LinearSolver, values: Floats) -> Tableau | None:
        """None where HiGHS solved it without a basis."""
        basic = solver.highs.basic_entries() if solver.program.matrix.nnz else None
        return None if basic is None else Tableau(solver, values, basic)

    def costs(self) -> Floats:
        """By step, how fast the objective rises."""
        return self._highs.duals()[self.entry] * self.way

    def rises(self, entries: Ints) -> Floats:
        """Row `k`: by step, how fast the basic `entries[k]` rises."""
        program = self._program
        small = len(self.place) * program.width <= _MOST_CELLS
        if small and len(entries) >= _FEWEST and (rises := self._by_inverting(entries)) is not None:
            return rises
        inverse = self._highs.inverse_rows(self.place[entries]).T
        inverse *= np.where(entries < program.width, 1.0, -1.0)
        return np.concatenate([-(program.columns @ inverse), inverse])[self.entry].T * self.way

    def _by_inverting(self, entries: Ints) -> Floats | None:
        """The tight rows decide the basic columns. Asking HiGHS row by row takes longer."""
        n, dense = self._program.width, self._program.dense
        columns, tight = self.basic[self.basic < n], n + (self.place[n:] < 0).nonzero()[0]
        if not 0 < len(tight) <= _MOST_TIGHT:
            return None
        rows, asked = dense[tight], dense[entries]
        factors, order, singular = dgetrf(rows[:, columns])
        if singular:
            return None
        by_row = asked[:, None, columns] @ dgetri(factors, order)[0]
        rises = np.empty((len(entries), len(self.place)))
        rises[:, tight], rises[:, :n] = by_row[:, 0], asked - (by_row @ rows)[:, 0]
        return rises[:, self.entry] * self.way
