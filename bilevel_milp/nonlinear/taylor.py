"""A nonlinear problem near one point, as a `Problem`: linear rows and quadratic objectives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats
from bilevel_milp.nonlinear.functions import Function, hessian, jacobian
from bilevel_milp.nonlinear.problem import NonlinearProblem
from bilevel_milp.problem import Objective, Problem


def tangent(problem: NonlinearProblem, point: Floats) -> Problem:
    """The linear problem with the same values, slacks and gradients at the point."""
    outline, matrix = problem.outline, jacobian(problem.rows, point)
    shift = matrix @ point - np.array([row.at(point) for row in problem.rows])
    rows = outline.rows
    rows = replace(rows, matrix=matrix, lower=rows.lower + shift, upper=rows.upper + shift)
    leader, *followers = (
        _linear(objective, function, point)
        for objective, function in zip(
            (outline.leader, *outline.followers), (problem.leader, *problem.followers), strict=True
        )
    )
    return replace(outline, rows=rows, leader=leader, followers=tuple(followers))


def quadratic_model(
    problem: NonlinearProblem, point: Floats, curvatures: Sequence[sparse.csr_array]
) -> Problem:
    """The tangent, with the leader's own Hessian, and `curvatures` for the followers'."""
    linear = tangent(problem, point)
    leader = _curved(linear.leader, hessian(problem.leader, point), point)
    followers = (_curved(f, h, point) for f, h in zip(linear.followers, curvatures, strict=True))
    return replace(linear, leader=leader, followers=tuple(followers))


def _linear(objective: Objective, function: Function, point: Floats) -> Objective:
    cost = jacobian([function], point).toarray()[0]
    return replace(objective, cost=cost, constant=function.at(point) - cost @ point, hessian=None)


def _curved(linear: Objective, matrix: sparse.csr_array, point: Floats) -> Objective:
    pull = matrix @ point
    constant = linear.constant + pull @ point / 2
    return replace(linear, cost=linear.cost - pull, constant=constant, hessian=matrix)
