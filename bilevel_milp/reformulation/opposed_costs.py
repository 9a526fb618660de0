"""Max-min problems in which the leader sets the follower's costs, as by delaying arcs.

Let the follower minimise `(d + D x)'y` subject to `B y >= b`, and the leader minimise
`c'x - w (d + D x)'y` with `w > 0`. By LP duality this is one LP or MILP, with no product:

    min  c'x - w b'u    over  x  and  u >= 0  with  B'u = d + D x
"""

from dataclasses import replace

import numpy as np

from bilevel_milp.arrays import multiple
from bilevel_milp.engine import Context, Program, Reduced, Reduction
from bilevel_milp.problem import (
    LEADER,
    Problem,
    coupling_rows,
    linking,
    own_costs,
    own_hessian,
    responsive_rows,
)
from bilevel_milp.reformulation.kkt import kkt


def _weight(problem: Problem) -> float | None:
    """The `w` above, if the two objectives have that form."""
    own, leader, slopes = problem.columns.owner != LEADER, problem.leader, own_hessian(problem)
    if leader.hessian is None or slopes[:, own].nnz or leader.hessian[~own][:, ~own].nnz:
        return None
    places = (abs(slopes[own]) + abs(leader.hessian[own])).nonzero()
    ours = np.append(leader.cost[own], leader.hessian[own][places])
    weight = multiple(-ours, np.append(own_costs(problem)[own], slopes[own][places]))
    return weight if weight and weight > 0 else None


class OpposedCosts(Reduction[Problem, Program]):
    """The program's first columns are the problem's. Its points are bare decisions."""

    def accepts(self, problem: Problem) -> bool:
        is_coupled = coupling_rows(problem).any() or linking(problem).any()
        return not is_coupled and _weight(problem) is not None

    def apply(self, problem: Problem, context: Context) -> Reduced[Program]:
        conditions, own, weight = kkt(problem), problem.columns.owner != LEADER, _weight(problem)
        assert weight is not None
        priced = conditions.priced
        cost = np.append(problem.leader.cost * ~own, -weight * priced.sign * priced.bound)
        program = replace(conditions.program, cost=cost, hessian=None).fixed(
            np.flatnonzero(own), 0.0
        )
        kept = np.ones(len(program.lower), dtype=bool)
        kept[program.width + np.flatnonzero(responsive_rows(problem))] = False
        return Reduced([program.part(kept)], relation="relaxation", width=len(own))
