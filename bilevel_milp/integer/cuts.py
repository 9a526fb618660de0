"""The interdiction cuts found so far, of which the LP holds only those that it has lately used."""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.integer.interdiction import Interdiction
from bilevel_milp.integer.knapsack import Knapsack

_POOL_NUMBERS = 100_000  # The pool is searched at every node, so the oldest cuts make way.
_HELD = 40  # Past this many more in the LP, the slack ones leave it.
_AT_ONCE = 3


class Cuts:
    """Cuts are rows of the solver after those of its program, whose last column is `d'y`."""

    def __init__(self, links: Interdiction, solver: LinearSolver) -> None:
        self._links, self._solver = links, solver
        self.knapsack = Knapsack.of(links)
        size = max(_POOL_NUMBERS // len(links.column), 100)
        self._weights, self._limits = np.zeros((size, len(links.column))), np.zeros(size)
        self._found, self._held, self._most = 0, np.zeros(0), _HELD
        self._last: Floats | None = None

    def from_pool(self, point: Floats) -> bool:
        """Add known cuts that the point breaks, and say whether there were any."""
        count = min(self._found, len(self._limits))
        excess = self._excess(self._weights[:count], self._limits[:count], point)
        broken = np.flatnonzero(excess > 0)
        for k in broken[np.argsort(-excess[broken])[:_AT_ONCE]].tolist():
            self._hold(self._weights[k], self._limits[k])
        return len(broken) > 0

    def from_guess(self, point: Floats) -> bool:
        """Look for a new cut that a fractional point breaks, and say whether one was added."""
        if self.knapsack:
            return self.from_response(self.knapsack.respond(point), point)
        return self._last is not None and self.from_response(self._links.guess(self._last), point)

    def from_response(self, response: Floats, point: Floats) -> bool:
        """Add the cut of a response if the point breaks it, and say whether it does."""
        self._last = response
        weights, limit = (self.knapsack or self._links).cut(response, point)
        if self._excess(weights, np.float64(limit), point) <= 0:
            return False
        place, self._found = self._found % len(self._limits), self._found + 1
        self._weights[place], self._limits[place] = weights, limit
        self._hold(weights, limit)
        return True

    def drop_slack(self, entries: Floats) -> None:
        """`entries` are the values of the last solve."""
        if len(self._held) > self._most:
            program = self._solver.program
            slack = self._held - entries[len(program.lower) :] > tolerances.CUT
            self._solver.highs.delete_rows(program.matrix.shape[0] + np.flatnonzero(slack))
            self._held = self._held[~slack]
            self._most = len(self._held) + _HELD

    def _excess(self, weights: Floats, limits: Floats | np.float64, point: Floats) -> Floats:
        value = point[self._solver.program.width - 1]
        allowed = limits + tolerances.CUT * (1 + np.abs(limits))
        return value + weights @ self._links.activity(point) - allowed

    def _hold(self, weights: Floats, limit: float) -> None:
        row, limit = self._links.as_row(weights, limit)
        self._solver.highs.add_rows(row[None], np.array([-np.inf]), np.array([limit]))
        self._held = np.append(self._held, limit)
