"""Tiny games and quadratic problems, and their optima by enumerating active sets."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from bilevel_milp.problem import LEADER, Duals, Objective
from tests.oracle import INF, inequalities, minimum, tiny


def square(rng, columns):
    """A semidefinite matrix on the chosen columns, often singular."""
    root = rng.integers(-2, 3, (rng.integers(1, 3), len(columns))) * columns
    return root.T @ root


@cache
def curved(seed, leader="linear"):
    """A tiny problem with one or two followers that may be quadratic and may play a game."""
    base, rng = tiny(seed), np.random.default_rng([seed, 1])
    columns, rows, n = base.columns, base.rows, len(base.columns)
    count = min(rng.choice([1, 1, 2]), (columns.owner != LEADER).sum())
    owner = np.where(columns.owner == LEADER, LEADER, np.arange(n) % count)
    row_owner = np.where(rows.owner == LEADER, LEADER, rng.integers(count, size=len(rows)))
    followers = []
    for k in range(count):
        cross = np.outer(owner == k, owner != k) * rng.integers(-2, 3, (n, n)) * rng.integers(2)
        hessian = square(rng, owner == k) * (rng.random() < 0.7) + cross + cross.T
        followers.append(
            Objective(f"f{k}", rng.integers(-4, 5, n), 0, bool(rng.integers(2)), hessian)
        )
    goal, duals = base.leader, Duals()
    integer = columns.integer.copy()
    if leader == "quadratic":
        goal = replace(goal, hessian=square(rng, np.ones(n)))
    if leader == "priced" and (row_owner != LEADER).any():  # Column 0 becomes a Dual.
        duals, integer[0] = Duals([0], [0]), False
        unseen = sparse.diags_array((np.arange(n) > 0).astype(float))
        matrix = rows.matrix.toarray()
        matrix[row_owner != LEADER, 0] = 0
        rows = replace(rows, matrix=matrix)
        followers = [
            replace(f, hessian=None if f.hessian is None else unseen @ f.hessian @ unseen)
            for f in followers
        ]
    return replace(
        base,
        columns=replace(columns, owner=owner, integer=integer),
        rows=replace(rows, owner=row_owner),
        leader=goal,
        followers=tuple(followers),
        duals=duals,
    )


def pieces(problem):
    """For each set of lines that may have multipliers, `G (z, u) <= h` for its KKT points."""
    columns, rows, n = problem.columns, problem.rows, len(problem.columns)
    g, h, _ = inequalities(problem)
    bounds = np.concatenate([columns.upper, rows.upper, columns.lower, rows.lower])
    line = np.flatnonzero(np.isfinite(bounds))
    entry, is_upper = line % (n + len(rows)), line < n + len(rows)
    holder = np.concatenate([columns.owner, rows.owner])[entry]
    own = np.flatnonzero(columns.owner != LEADER)
    slopes = np.array(
        [
            np.zeros(n)
            if (q := problem.followers[columns.owner[j]].hessian) is None
            else q.toarray()[j]
            for j in own
        ]
    )
    cost = np.array([problem.followers[columns.owner[j]].cost[j] for j in own])
    normals = (g[:, own] * (holder[:, None] == columns.owner[own])).T
    # By Caratheodory, as many multipliers as variables will do, and one more for each Dual.
    for size in range(len(own) + len(problem.duals.rows) + 1):
        for lines in map(list, itertools.combinations(np.flatnonzero(holder != LEADER), size)):
            if len(set(entry[lines])) < size:
                continue
            equal = [
                np.hstack([slopes, normals[:, lines]]),
                np.hstack([g[lines], np.zeros((size, size))]),
            ]
            right = [-cost, h[lines]]
            for j, i in zip(problem.duals.columns, problem.duals.rows, strict=True):
                rate = (
                    np.where(is_upper[lines], -1, 1)
                    * (entry[lines] == n + i)
                    * problem.followers[rows.owner[i]].sign
                )
                equal, right = [*equal, np.append(np.eye(n)[j], -rate)], [*right, [0]]
            a, b = np.vstack(equal), np.concatenate(right)
            if np.allclose(a @ np.linalg.lstsq(a, b)[0], b):
                rest = np.block(
                    [[g, np.zeros((len(g), size))], [np.zeros((size, n)), -np.eye(size)]]
                )
                yield np.vstack([a, -a, rest]), np.concatenate([b, -b, h, np.zeros(size)])


def least(cost, hessian, g, h):
    """Of a convex QP, by trying every set of tight lines; `inf` or `-inf` if there is none."""
    if minimum(np.zeros(len(cost)), g, h) == INF:
        return INF
    flat = np.vstack([g, hessian, -hessian])
    if minimum(cost, flat, np.zeros(len(flat))) == -INF:
        return -INF
    both = np.column_stack([g, h])
    equal = [i for i, line in enumerate(both) if (both == -line).all(axis=1).any()]
    others, best = [i for i in range(len(g)) if i not in equal], INF
    for size in range(len(cost) - (np.linalg.matrix_rank(g[equal]) if equal else 0) + 1):
        for lines in itertools.combinations(others, size):
            a, b = g[[*equal, *lines]], h[[*equal, *lines]]
            system, right = (
                np.block([[hessian, a.T], [a, np.zeros((len(a), len(a)))]]),
                np.append(-cost, b),
            )
            solved = np.linalg.lstsq(system, right, rcond=1e-11)[0]
            z = solved[: len(cost)]
            if np.allclose(system @ solved, right, atol=1e-8) and (g @ z <= h + 1e-8).all():
                best = min(best, z @ hessian @ z / 2 + cost @ z)
    return best


@cache
def optimum(problem):
    """The status, and the objective in the problem's own sense."""
    columns, leader, best = problem.columns, problem.leader, INF
    whole = np.flatnonzero(columns.integer)
    choices = [np.arange(columns.lower[j], columns.upper[j] + 1) for j in whole]
    for g, h in pieces(problem):
        extra = g.shape[1] - len(columns)
        cost, pick = np.pad(leader.cost, (0, extra)), np.eye(g.shape[1])[whole]
        if len(whole) and minimum(0 * cost, g, h) == INF:
            continue
        for values in map(np.array, itertools.product(*choices)):
            fixed = np.vstack([g, pick, -pick]), np.concatenate([h, values, -values])
            if leader.hessian is None:
                best = min(best, minimum(cost, *fixed))
            else:
                best = min(best, least(cost, np.pad(leader.hessian.toarray(), (0, extra)), *fixed))
    if np.isinf(best):
        return "infeasible" if best > 0 else "unbounded", None
    return "optimal", leader.sign * (best + leader.constant)
