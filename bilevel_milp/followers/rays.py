"""The recession cone of a linear follower, which is the same at every decision.

If a ray `r` of its rows and bounds has `d'r < 0`, the follower is unbounded wherever it is
feasible. It then has no optimal response, and the bilevel problem has no feasible point.
"""

from dataclasses import replace

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Halt, LinearSolver, Scaling, Verdict
from bilevel_milp.problem import LEADER, Problem, entry_owners, own_costs
from bilevel_milp.reformulation.relaxation import relaxation


def along_rays(
    problem: Problem, cost: Floats, context: Context, level: Floats | None = None
) -> Verdict:
    """Minimise `cost` over the follower's rays that do not raise `level`."""
    cone = replace(relaxation(problem), cost=cost).recession_cone()
    kept = entry_owners(problem) != LEADER
    if level is not None:
        cone, kept = cone.with_rows([level], upper=0.0), np.append(kept, True)
    cone = cone.part(kept)
    return LinearSolver(Scaling.of(cone).program(cone), context).solve()


def require_bounded_follower(problem: Problem, context: Context) -> None:
    """Raise `Halt`, with a proof of infeasibility, if the follower is unbounded."""
    cost, columns = own_costs(problem), problem.columns
    if np.isfinite(np.where(cost > 0, columns.lower, columns.upper)[cost != 0]).all():
        return
    if (verdict := along_rays(problem, cost, context)) is Verdict.UNBOUNDED:
        context.prove(np.inf)
        context.notes.append("The follower is unbounded wherever it is feasible.")
    if verdict is not Verdict.OPTIMAL:
        raise Halt(context.termination())
