"""The high-point relaxation: every constraint of both levels, without the followers' optimality."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import Scaling, row_of_each
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import LEADER, Floats, Ints, Problem


def relaxation(problem: Problem) -> Program:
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


def entry_names(problem: Problem) -> tuple[str, ...]:
    """The name of each of the relaxation's entries."""
    return problem.columns.names + problem.rows.names


def entry_owners(problem: Problem) -> Ints:
    """The owner of each of the relaxation's entries."""
    return np.concatenate([problem.columns.owner, problem.rows.owner])


def own_part(
    problem: Problem, matrix: sparse.csr_array, row_owner: Ints | None = None
) -> sparse.csr_array:
    """Each follower's rows on its own columns. The rows are the problem's, unless said."""
    row_owner = problem.rows.owner if row_owner is None else row_owner
    owner = problem.columns.owner[matrix.indices]
    own = (owner != LEADER) & (owner == row_owner[row_of_each(matrix)])
    starts = np.concatenate([[0], np.cumsum(own)])[matrix.indptr]
    return sparse.csr_array((matrix.data[own], matrix.indices[own], starts), shape=matrix.shape)


def own_costs(problem: Problem) -> Floats:
    """For each column, what it costs the follower that owns it; zero for the leader's."""
    cost = np.zeros(len(problem.columns))
    for k, follower in enumerate(problem.followers):
        np.copyto(cost, follower.cost, where=problem.columns.owner == k)
    return cost


@once_per_problem
def own_hessian(problem: Problem) -> sparse.csr_array:
    """Row `j` is that of the Hessian of the follower that owns column `j`.

    So the followers' gradients in their own variables are `own_costs + own_hessian @ z`.
    """
    n, owner, parts = len(problem.columns), problem.columns.owner, []
    for k, follower in enumerate(problem.followers):
        if (hessian := follower.hessian) is not None:
            own = owner[rows := row_of_each(hessian)] == k
            parts.append((hessian.data[own], rows[own], hessian.indices[own]))
    if not parts:
        return sparse.csr_array((n, n))
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((data, (rows, columns)), shape=(n, n))
