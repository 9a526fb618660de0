"""SOS1 where the followers see no free variable of the leader, so that no branching is needed.

Take one optimal response `y*` and its multipliers `u*`. Every optimal response is complementary to
every optimal multiplier. So each slack with `u*_i > 0` is zero at all KKT points, and so is each
multiplier whose slack is positive at `y*`. What is left of the pairs holds by itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, or_none
from bilevel_milp.checks.game import is_game
from bilevel_milp.engine import Context, Scaling, Verdict
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.methods import SOS1, Outcome
from bilevel_milp.problem import Problem, own_costs, own_hessian, own_part, responsive_rows
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.single_level import single_level
from bilevel_milp.search.complementarity.solve import search
from bilevel_milp.solving.decision import seen


@dataclass(frozen=True)
class AtDecision(SOS1):
    def suits(self, problem: Problem) -> bool:
        columns = problem.columns
        if problem.expressions or problem.pairs or is_game(problem):
            return False
        is_free = columns.lower < columns.upper
        return not (seen(problem) & is_free).any() and self.refusal(problem) is None

    def run(self, problem: Problem, context: Context) -> Outcome:
        system, context = single_level(problem, context)
        termination = search(system.within(*_caps(system, context)), context)
        return Outcome(termination, sos_sets=len(system.first))


def _caps(system: KKT, context: Context) -> Floats:
    """Zero for the members of pairs that are zero at every KKT point, and otherwise infinite."""
    problem, columns = system.problem, system.problem.columns
    decided, gradients = seen(problem), own_hessian(problem)
    decision = np.where(decided, columns.lower, 0.0)
    program = replace(
        relaxation(problem),
        cost=own_costs(problem) + gradients @ decision,
        hessian=or_none(own_part(problem, gradients, columns.owner)),
        offset=0.0,
    )
    idle = len(columns) + np.flatnonzero(~responsive_rows(problem))
    program.lower[idle], program.upper[idle] = -np.inf, np.inf
    scaling = Scaling.of(program)
    solver = solver_for(scaling.program(program), context, for_bound=False)
    solver.always_refines = True
    if solver.solve() is not Verdict.OPTIMAL or not solver.is_exact:
        return np.full((2, len(system.first)), np.inf)
    slacks = scaling.slacks(system.priced[system.paired])
    slack, multiplier = slacks.at(solver.values()), slacks.sign * solver.duals()[slacks.entry]
    is_tight = (multiplier > tolerances.CHECK) & (slack <= tolerances.ZERO)
    is_slack = (slack > tolerances.CHECK) & (multiplier <= tolerances.ZERO)
    return np.where([is_tight, is_slack], 0.0, np.inf)
