"""Successive linear programming, for a first point of a system that does not split.

It minimises `f(z) + K s'u`, with the product linearised at the last point and `K` growing.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Scaling, Verdict
from bilevel_milp.engine.polish import polish

_ROUNDS, _FIRST_PENALTY, _GROWTH = 40, 0.01, 1.5


def descend(system: Complementarity, scaling: Scaling, context: Context) -> None:
    """Offer the context a point, if successive LPs over the scaled system reach one."""
    if system.program.hessian is not None or system.program.integer.any():
        return
    program, first, second = system.program, system.first, system.second
    solver = LinearSolver(program, context, primal=None)
    weights, penalty = scaling.of_pairs(system).prod(axis=0), 0.0
    for _ in range(_ROUNDS):
        if context.must_stop() or solver.solve() is not Verdict.OPTIMAL:
            return
        point = solver.point()
        slack, multiplier = system.members(point)
        if np.minimum(slack, multiplier).max(initial=0.0) <= tolerances.ZERO:
            break
        ratio = (abs(program.objective(point)) + 1) / (weights * slack @ multiplier)
        penalty = penalty * _GROWTH or _FIRST_PENALTY * ratio
        pull = (first + second).gradient(program, np.append(weights * multiplier, weights * slack))
        solver.set_cost(program.cost + penalty * pull)
    polish(system, point, context)
