"""Big-M constants: proved where that is possible, and otherwise assumed from the data's scale.

A pair's constant for one member only has to hold while the other member is zero. So it is one LP:
maximise that member with the other at zero, and without the other pairs. For a multiplier the
answer is often infinite, and finding a valid constant is then as hard as the problem itself.
"""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Complementarity

_LP_BUDGET = 3e8  # Pairs times coefficients and entries. Past this, only interval arithmetic.
_TIME_SHARE = 0.3  # Of the time that is left, how much the LPs may take.
_HEADROOM = 1000.0  # An assumed constant is this many times a typical bound.


def proved_constants(system: Complementarity, context: Context) -> Floats:
    """Valid constants for a scaled system, `inf` where none was found.

    Row 0 bounds each pair's `first` and row 1 its `second`.
    """
    program, members = system.program, (system.first, system.second)
    lower, upper = implied_bounds(program)
    proved = np.array([np.maximum(side.at(lower), side.at(upper)) for side in members])
    size = program.matrix.nnz + 30 * len(lower)
    if len(system.first) * size <= _LP_BUDGET:
        stop_at = (1 - _TIME_SHARE) * context.seconds_left()
        solver = LinearSolver(program, context, primal=True)
        for side, pair in np.argwhere(proved > 0):
            if context.seconds_left() < stop_at:
                break
            proved[side, pair] = min(proved[side, pair], _largest(solver, system, side, pair))
    return np.where(proved > tolerances.ZERO, proved * (1 + tolerances.CHECK), 0.0)


def assumed_constants(system: Complementarity) -> Floats:
    """A guess for a scaled system, in which values are near 1 unless its bounds say otherwise."""
    bounds = np.abs(np.concatenate([system.program.lower, system.program.upper]))
    stated = bounds[(bounds > 0) & (bounds < np.inf)]
    typical = max(np.quantile(stated, 0.75), 1.0) if len(stated) else 1.0
    return np.full((2, len(system.first)), _HEADROOM * typical)


def _largest(solver: LinearSolver, system: Complementarity, side: int, pair: int) -> float:
    program, first = system.program, system.first
    member, partner = (first, system.second) if side == 0 else (system.second, first)
    lower, upper = program.bounds()
    partner.tighten(np.array([pair]), lower, upper)
    if side == 1:  # With this end of a range tight, the other end is slack and has no multiplier.
        system.second.tighten(
            (first.entry == first.entry[pair]) & (first.bound != first.bound[pair]), lower, upper
        )
    solver.set_bounds(lower, upper)
    weights = np.zeros(len(lower))
    weights[member.entry[pair]] = -member.sign[pair]
    solver.set_cost(program.gradient(weights))
    verdict = solver.solve()
    if verdict is Verdict.OPTIMAL:
        return float(member.at(solver.values())[pair])
    return 0.0 if verdict is Verdict.INFEASIBLE else np.inf
