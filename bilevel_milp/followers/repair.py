"""Feasible responses to neighbouring decisions, from one optimal basis and with no further LP.

A neighbour changes the bounds of a few entries. Those of them that are nonbasic move, just so far
that the ones which are now fixed or violated reach their new bounds. On a power network this is
how line outage distribution factors reroute a flow. The result is tested against the matrix.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict

_MOST_CHANGED = 8  # Entries, for one neighbour.
_MARGIN = 0.125  # Of the distance between two bounds.


class Repair:
    """For one scaled program. Bounds have a row for each entry, and a column for each neighbour."""

    def __init__(self, program: Program, context: Context) -> None:
        self._program, self._sizes = program, abs(program.matrix)
        self._inner = LinearSolver(program, context)
        identity = sparse.eye_array(program.matrix.shape[0])
        self._columns = sparse.hstack([program.matrix, -identity], format="csc")

    def costs(
        self, solver: LinearSolver, affordable: float, lower: Floats, upper: Floats
    ) -> Floats:
        """What a feasible point costs each neighbour of the solved LP; `inf` for none."""
        changed = (lower != solver.lower[:, None]) | (upper != solver.upper[:, None])
        if solver.objective < affordable and self._has_room(solver, affordable):
            solver = self._inner
        values = solver.values()
        if (basic := solver.basic_entries()) is None:
            basic = np.zeros(0, dtype=int)
        movable = np.setdiff1d(np.flatnonzero(changed.any(axis=1)), basic)
        rates, place = self._rates(basic, movable), np.full(len(values), len(movable))
        place[movable] = np.arange(len(movable))

        count, each = np.clip(changed.sum(axis=0).max(), 1, _MOST_CHANGED), np.arange(len(lower.T))
        entries = (~changed.T).argsort(axis=1, kind="stable")[:, :count]
        is_changed, low, high = (a[entries, each[:, None]] for a in (changed, lower, upper))
        needed = np.clip(values[entries], low, high) - values[entries]
        is_held = is_changed & ((low == high) | (needed != 0))
        movers = np.where(is_changed, place[entries], len(movable))
        system = rates[movers[:, None, :], entries[:, :, None]] * is_held[:, :, None]
        steps = np.linalg.pinv(system, rcond=tolerances.ZERO) @ needed[:, :, None]
        n = self._program.width
        return self._costs((values[:n] + (steps * rates[movers, :n]).sum(axis=1)).T, lower, upper)

    def _has_room(self, solver: LinearSolver, affordable: float) -> bool:
        """Solve again with a margin inside the bounds that cost nothing, which leaves more room."""
        margin = _MARGIN * np.nan_to_num(solver.upper - solver.lower, posinf=0.0)
        margin[np.flatnonzero(self._program.cost)] = 0.0
        self._inner.set_bounds(solver.lower + margin, solver.upper - margin)
        return self._inner.solve() is Verdict.OPTIMAL and self._inner.objective < affordable

    def _rates(self, basic: Ints, movable: Ints) -> Floats:
        """Row `k`: how fast each entry rises with `movable[k]`. A last row of zeros follows."""
        rates = np.zeros((len(movable) + 1, self._columns.shape[1]))
        rates[np.arange(len(movable)), movable] = 1.0
        if len(basic) and len(movable):
            with suppress(RuntimeError):  # The basis is singular.
                factors = splu(self._columns[:, basic])
                rates[:-1, basic] = -factors.solve(self._columns[:, movable].toarray()).T
        return rates

    def _costs(self, points: Floats, lower: Floats, upper: Floats) -> Floats:
        """The rows must hold as closely as for the optimum of an LP."""
        program, n = self._program, self._program.width
        points = np.maximum(np.minimum(points, upper[:n]), lower[:n])
        rows, terms = program.matrix @ points, self._sizes @ np.abs(points)
        allowed = np.minimum(tolerances.ROUNDING * (1 + terms), tolerances.LP_FEASIBILITY)
        holds = (np.maximum(lower[n:] - rows, rows - upper[n:]) <= allowed).all(axis=0)
        return np.where(holds & (points <= upper[:n]).all(axis=0), program.cost @ points, np.inf)
