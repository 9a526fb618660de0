"""Turn another solver's approximate point into an exact one, by deciding every pair and integer."""

from __future__ import annotations

import math

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Complementarity, Program
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.engine.scaling import Scaling


class Polisher:
    """Solves pieces of a scaled system, and offers their optima to the context."""

    def __init__(self, system: Complementarity, scaling: Scaling, context: Context) -> None:
        self._system, self._scaling, self._context = system, scaling, context
        self.best: Floats | None = None
        """The scaled point that the context last took."""

    def polish(self, point: Floats, first_is_zero: Mask, limits: Floats | None = None) -> None:
        """Keep the point's integers, and keep the pairs' members within `limits` if given."""
        piece = self._system.piece(first_is_zero, limits)
        whole = np.flatnonzero(piece.integer)
        piece.lower[whole] = piece.upper[whole] = np.round(point[whole])
        solver = self.solver(piece)
        verdict = solver.solve()
        if verdict is Verdict.OPTIMAL:
            self._offer(solver.values(), piece.objective(solver.values()[: piece.width]))
        elif verdict is Verdict.UNBOUNDED and (ray := solver.unbounded_ray()) is not None:
            self._offer(ray[0], -math.inf)

    def solver(self, program: Program) -> LinearSolver:
        return solver_for(program, self._context.for_polishing())

    def _offer(self, entries: Floats, objective: float) -> None:
        point, scaling = entries[: self._system.program.width], self._scaling
        if self._context.offer(scaling.restore(point), objective * scaling.objective_unit):
            self.best = point
