"""Successive linear programming, for points of a system that does not split.

It minimises `f(z) + K s'u` with `K` growing. Each LP has the product linearised, at values of `s`
and `u` that follow the solutions in turn.
"""

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Scaling, Verdict
from bilevel_milp.engine.polish import polish

_ROUNDS, _FIRST_PENALTY, _GROWTH = 30, 0.01, 1.6


class SuccessiveLP:
    """For a scaled system with a linear objective. `weights` undo the scaling of each product.

    `relaxed` is the optimum without the pairs, or None. `gap` is then its `s'u`.
    """

    def __init__(self, system: Complementarity, scaling: Scaling, context: Context) -> None:
        self._system, self.solver = system, LinearSolver(system.program, context, primal=None)
        self.solver.patience = 0
        self.weights: Floats = scaling.of_pairs(system).prod(axis=0)
        self.relaxed = self.solver.point() if self.solver.solve() is Verdict.OPTIMAL else None
        members = 0.0 if self.relaxed is None else system.members(self.relaxed).prod(axis=0)
        self.gap = float((self.weights * members).sum())

    def run(self, point: Floats, penalty: Floats | float) -> Floats | None:
        """Where it gets from this point, with this first `K`, which may differ by pair."""
        system, program, solver = self._system, self._system.program, self.solver
        members, both = system.members(point), system.first + system.second
        for step in range(2 * _ROUNDS):
            prices = penalty * _GROWTH ** (step // 2) * self.weights * members[::-1]
            solver.set_cost(program.cost + both.gradient(program, prices.ravel()))
            if solver.solve() is not Verdict.OPTIMAL:
                return None
            reached = system.members(point := solver.point())
            if step and reached.min(axis=0).max(initial=0.0) <= tolerances.ZERO:
                break
            members[step % 2] = reached[step % 2]
        return point


def descend(system: Complementarity, scaling: Scaling, context: Context) -> None:
    """Offer the context a point, if successive LPs from the relaxation's optimum reach one."""
    if system.program.hessian is not None or system.program.integer.any():
        return
    if (point := (lps := SuccessiveLP(system, scaling, context)).relaxed) is None:
        return
    if lps.gap > 0:
        size = abs(system.program.objective(point)) + 1
        point = lps.run(point, _FIRST_PENALTY * size / lps.gap)
    if point is not None:
        polish(system, point, context)
