"""The high-point relaxation: every constraint of both levels, without the followers' optimality."""

from __future__ import annotations

import numpy as np

from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.memo import once_per_problem
from bilevel_milp.ownership import own_costs as own_costs  # Released under this module's name.
from bilevel_milp.problem import Problem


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
