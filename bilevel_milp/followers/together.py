"""All the followers at one decision, as one LP or convex QP. They must not play a game."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask, or_none
from bilevel_milp.engine import Context, LinearSolver, Verdict, cost_unit
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.problem import LEADER, own_costs, own_hessian, own_part, responsive_rows
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling


class Followers:
    """It answers with the piece of the KKT system that the optimal responses lie on."""

    def __init__(self, conditions: KKT, context: Context) -> None:
        problem, self._context = conditions.problem, context
        scaling, n = relaxed_scaling(problem), len(problem.columns)
        self._unit, self._leads = scaling.unit[:n], problem.columns.owner == LEADER
        self._slacks = scaling.slacks(conditions.priced[conditions.paired])
        unit = sparse.diags_array(self._unit)
        gradients = sparse.csr_array(unit @ own_hessian(problem) @ unit)
        curvature = own_part(problem, gradients, problem.columns.owner)
        self._cost, self._slopes = own_costs(problem) * self._unit, gradients - curvature
        size = cost_unit(np.maximum(np.abs(self._cost), abs(gradients).sum(axis=1)))
        self._cost, self._slopes = self._cost / size, self._slopes / size

        program = replace(scaling.program(relaxation(problem)), hessian=or_none(curvature / size))
        idle = n + np.flatnonzero(~responsive_rows(problem))
        program.lower[idle], program.upper[idle] = -np.inf, np.inf
        self._program = program
        self._solver: LinearSolver | None = None

    def tight(self, decision: Floats) -> Mask | None:
        """The pairs whose slack is zero in one optimal response; None if there is no response."""
        point = np.where(self._leads, decision[: len(self._unit)] / self._unit, 0.0)
        program = self._program.fixed(self._leads, point[self._leads])
        program = replace(program, cost=self._cost + self._slopes @ point)
        if self._solver is None or program.hessian is not None:
            self._solver = solver_for(program, self._context, for_bound=False)
        solver, slacks = self._solver, self._slacks
        solver.set_bounds(program.lower, program.upper)
        solver.set_cost(program.cost)
        if solver.solve() is not Verdict.OPTIMAL or not solver.is_exact:
            return None
        is_priced = slacks.sign * solver.duals()[slacks.entry] > tolerances.ZERO
        return is_priced | (slacks.at(solver.values()) <= tolerances.ZERO)
