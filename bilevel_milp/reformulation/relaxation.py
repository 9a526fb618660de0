"""The high-point relaxation: `min F(x, y)` over the rows and bounds of both levels.

It drops the followers' optimality, so its value is a bound; Bard (1998), section 6.4.2.
"""

import numpy as np

from bilevel_milp.engine import Program, Scaling
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import Problem
from bilevel_milp.problem import own_costs as own_costs  # Released under this module's name.


def relaxation(problem: Problem) -> Program:
    if problem.expressions is not None:
        raise UnsupportedError(
            f"The high-point relaxation is linear, and cannot hold {problem.expressions.term}."
        )
    columns, rows = problem.columns, problem.rows
    return Program(
        cost=problem.leader.cost,
        matrix=rows.matrix,
        lower=np.concatenate([columns.lower, rows.lower]),
        upper=np.concatenate([columns.upper, rows.upper]),
        integer=columns.integer,
        offset=problem.leader.constant,
        hessian=problem.leader.hessian,
    )


@once_per_problem
def relaxed_scaling(problem: Problem) -> Scaling:
    return Scaling.of(relaxation(problem))
