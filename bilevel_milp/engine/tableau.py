"""The simplex tableau at an optimal vertex: `z_B = b - B^-1 N t`; Bard (1998), section 2.2."""

from __future__ import annotations

import numpy as np

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.dense import HotSolver


class Tableau:
    """Valid until the solver is next changed.

    A *step* is a way for a nonbasic entry to move: inward from its bound, or either way if it
    has none.

    Attributes:
        basic: The basic entry of each row, and `place` is the row of each entry, or -1.
        below, above: By entry, the distances to its bounds.
        entry, way: By step, its entry, and 1 for up or -1 for down.
    """

    def __init__(self, solver: HotSolver, values: Floats, basic: Ints) -> None:
        self._solver = solver
        self.basic, self.place = basic, np.full(len(values), -1)
        self.place[basic] = np.arange(len(basic))
        self.below, self.above = below, above = values - solver.lower, solver.upper - values
        movable = (self.place < 0) & (solver.lower < solver.upper)
        up = (movable & (below <= above)).nonzero()[0]
        self.entry = np.concatenate([up, (movable & (below >= above)).nonzero()[0]])
        self.way = np.ones(len(self.entry))
        self.way[len(up) :] = -1.0

    @staticmethod
    def of(solver: HotSolver, values: Floats) -> Tableau | None:
        """None where HiGHS solved it without a basis."""
        basic = solver.basic_entries()
        return None if basic is None else Tableau(solver, values, basic)

    def costs(self) -> Floats:
        """By step, how fast the objective rises."""
        return self._solver.duals()[self.entry] * self.way

    def rises(self, entries: Ints) -> Floats:
        """Row `k`: by step, how fast the basic `entries[k]` rises."""
        return self._solver.rates(self.place[entries], entries, self.entry) * self.way
