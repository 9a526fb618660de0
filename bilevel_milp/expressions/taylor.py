"""Taylor models of a nonlinear problem: `f(p) + grad f(p)'(z - p) + (z - p)'H (z - p) / 2`.

Each is a `Problem` with linear rows and at most quadratic objectives.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats
from bilevel_milp.expressions.functions import Function, hessian, jacobian
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import Objective, Problem


def tangent(problem: Problem, point: Floats) -> Problem:
    """The linear problem with the same values, slacks and gradients at the point."""
    stated, rows = expressions_of(problem), problem.rows
    curved = list(stated.nonlinear_rows)
    functions, each = [stated.rows[i] for i in curved], sparse.eye_array(len(rows), format="csr")
    slopes, spread, shift = jacobian(functions, point), each[:, curved], np.zeros(len(rows))
    matrix = (each - spread @ spread.T) @ rows.matrix + spread @ slopes
    shift[curved] = slopes @ point - np.array([function.at(point) for function in functions])
    return replace(
        problem,
        rows=replace(rows, matrix=matrix, lower=rows.lower + shift, upper=rows.upper + shift),
        leader=_linear(problem.leader, stated.leader, point),
        followers=tuple(map(_linear, problem.followers, stated.followers, repeat(point))),
        expressions=None,
        pairs=tuple(
            pair._replace(level=pair.level + shift[pair.partner]) for pair in problem.pairs
        ),
    )


def quadratic_model(
    problem: Problem, point: Floats, curvatures: Sequence[sparse.csr_array]
) -> Problem:
    """The tangent, with the leader's own Hessian, and `curvatures` for the followers'."""
    linear = tangent(problem, point)
    leader = _curved(linear.leader, hessian(expressions_of(problem).leader, point), point)
    followers = (_curved(f, h, point) for f, h in zip(linear.followers, curvatures, strict=True))
    return replace(linear, leader=leader, followers=tuple(followers))


def _linear(objective: Objective, function: Function, point: Floats) -> Objective:
    cost = jacobian([function], point).toarray()[0]
    return replace(objective, cost=cost, constant=function.at(point) - cost @ point, hessian=None)


def _curved(linear: Objective, matrix: sparse.csr_array, point: Floats) -> Objective:
    pull = matrix @ point
    constant = linear.constant + pull @ point / 2
    return replace(linear, cost=linear.cost - pull, constant=constant, hessian=matrix)
