"""Points from multipliers: make tight every pair with a positive one, and solve the primal block.

Those multipliers are complementary to any solution of that LP, so any solution is feasible.
"""

from __future__ import annotations

import numpy as np

from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.moves import Moves
from bilevel_milp.engine.tree import Path
from bilevel_milp.problem import Floats, Mask

_DIVE = 30  # LPs spent on making integers whole.


class Heuristic:
    def __init__(self, moves: Moves, monitor: Monitor, objective_unit: float) -> None:
        self._moves, self._monitor, self._unit = moves, monitor, objective_unit
        self._solver = LinearSolver(moves.program, monitor)

    def point(self, tight: Mask) -> Floats | None:
        """The entries of a point that beats the incumbent, with these pairs' slacks at zero."""
        moves = self._moves
        paths = [moves.extend(Path(), tight.nonzero()[0])]
        for _ in range(_DIVE):
            if not paths:
                break
            path = paths.pop()
            self._solver.set_bounds(*moves.follow(path)[:2])
            if self._solver.solve(self._monitor.objective / self._unit) is not Verdict.OPTIMAL:
                continue
            values = self._solver.highs.values()
            targets, distances = moves.measure(values)
            fractional = 2 * moves.pairs + distances[2 * moves.pairs :].nonzero()[0]
            if not len(fractional):
                return values
            nearest = fractional[np.argmin(distances[fractional])]
            paths += [moves.extend(path, [m], targets) for m in (moves.partner[nearest], nearest)]
        return None
