"""Each follower's own part of a problem: its variables in its rows and in its objective.

With all other variables held, follower `k` minimises `y'Q y / 2 + d'y` subject to limits on `B y`.
These functions give `B`, `d` and `Q` for all followers at once.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints, Mask, row_of_each
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import LEADER, Problem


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


def responsive_rows(problem: Problem) -> Mask:
    """The follower's rows that hold one of its variables. Its other rows only bind the leader."""
    return np.diff(own_part(problem, problem.rows.matrix).indptr) > 0


def linking(problem: Problem) -> Mask:
    """The leader's variables on which a linear follower's response depends."""
    used = abs(problem.rows.matrix).T @ responsive_rows(problem).astype(float) > 0
    return used & (problem.columns.owner == LEADER)


def columns_of(problem: Problem, owner: int) -> frozenset[int]:
    return frozenset(np.flatnonzero(problem.columns.owner == owner).tolist())


def rows_of(problem: Problem, owner: int) -> list[int]:
    return np.flatnonzero(problem.rows.owner == owner).tolist()
