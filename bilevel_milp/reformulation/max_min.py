"""Max-min problems, such as interdiction: replace the follower by its dual (Wood, 1993).

Let the leader's cost for a response be `-w d'y` with `w > 0`, where the follower minimises `d'y`
subject to `A x + B y >= b`. By LP duality, the leader then minimises

    c'x - w u'(b - A x)    over  x  and  u >= 0  with  B'u = d

so it may choose `u` freely, and complementarity is gone. Only the product of `u` and `x` is left.
If few multipliers can matter, each makes the leader's problem linear.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.reduction import Reduced, Reduction
from bilevel_milp.memo import once_per_problem
from bilevel_milp.ownership import own_costs
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.dual_vertices import dual_vertices
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.standard_form import StandardForm


def opposition(problem: Problem) -> float | None:
    """The positive factor from the follower's costs to the negative of the leader's, if any."""
    own = problem.columns.owner != LEADER
    theirs, ours = own_costs(problem)[own], problem.leader.cost[own]
    if not theirs.any():
        return None
    factor = -(ours @ theirs) / (theirs @ theirs)
    opposed = factor > 0 and np.allclose(ours, -factor * theirs, rtol=tolerances.NEGLIGIBLE, atol=0)
    return float(factor) if opposed else None


@once_per_problem
def dual_objectives(problem: Problem) -> tuple[Floats, Floats] | None:
    """The leader's objective is the least of `costs @ z + offsets`, with a row for each `u`."""
    conditions, leader = kkt(problem), problem.leader
    if (factor := opposition(problem)) is None or (vertices := dual_vertices(conditions)) is None:
        return None
    gradients, constants = conditions.priced.as_rows(relaxation(problem))
    costs = (leader.cost + factor * vertices @ gradients) * (problem.columns.owner == LEADER)
    return costs, leader.constant + factor * vertices @ constants


@dataclass(frozen=True, eq=False, kw_only=True)
class Objectives(Reduced[Floats]):
    """Each part is a cost over the high-point relaxation. Its optimum is a bare decision."""

    offsets: Floats

    def invert_bound(self, bounds: Sequence[float] | Floats) -> float:
        return float(np.min(bounds, initial=np.inf))


class DualVertices(Reduction[StandardForm, Floats]):
    def apply(self, problem: StandardForm, context: Context) -> Objectives | None:
        if (found := dual_objectives(problem.problem)) is None:
            return None
        (costs, offsets), scaling = found, problem.scaling
        costs = costs * scaling.unit[: costs.shape[1]] / scaling.objective_unit
        return Objectives(
            list(costs), relation="relaxation", offsets=offsets / scaling.objective_unit
        )
