"""A first point for a system that does not split: penalise the pairs' products, linearised."""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import group_sum
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.polish import polish
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling

_ROUNDS, _FIRST_PENALTY, _GROWTH = 40, 0.01, 1.5


def descend(system: Complementarity, scaling: Scaling, context: Context) -> None:
    """Offer the context a point, if successive LPs over the scaled system reach one."""
    if system.program.hessian is not None or system.program.integer.any():
        return
    program, first, second = system.program, system.first, system.second
    solver = LinearSolver(program, context, primal=None)
    weights, penalty = scaling.unit[first.entry] * scaling.unit[second.entry], 0.0
    for _ in range(_ROUNDS):
        if context.must_stop() or solver.solve() is not Verdict.OPTIMAL:
            return
        point = solver.point()
        slack, multiplier = system.members(point)
        if np.minimum(slack, multiplier).max(initial=0.0) <= tolerances.ZERO:
            break
        ratio = (abs(program.objective(point)) + 1) / (weights * slack @ multiplier)
        penalty = penalty * _GROWTH or _FIRST_PENALTY * ratio
        size = len(program.lower)
        pull = group_sum(first.sign * weights * multiplier, first.entry, size)
        pull += group_sum(second.sign * weights * slack, second.entry, size)
        solver.set_cost(program.cost + penalty * program.gradient(pull))
    polish(system, point, context)
