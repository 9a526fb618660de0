"""Tiny random problems, and their answers by brute force. It uses nothing of the package but
`Problem`'s arrays, and solves each LP afresh through SciPy."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows

INF = np.inf


@cache
def tiny(seed):
    """Small integer data, so that ties and degeneracy are common."""
    rng = np.random.default_rng(seed)
    nx, ny = rng.integers(1, 3), rng.integers(1, 4)
    n, own, coupling = nx + ny, rng.integers(0, 5), rng.choice([0, 0, 1, 2])
    kinds = [(0, INF), (0, 4), (-3, 5), (-INF, INF), (-INF, 3), (2, 2)]
    chosen = rng.choice(len(kinds), n, p=[0.3, 0.3, 0.2, 0.1, 0.07, 0.03])
    lower, upper = np.array([kinds[k] for k in chosen]).T
    integer = (np.arange(n) < nx) & (rng.random(n) < 0.3) & np.isfinite(upper - lower)

    matrix = rng.integers(-3, 4, (own + coupling, n)) * (rng.random((own + coupling, n)) < 0.8)
    inside = matrix @ np.clip(rng.integers(0, 4, n), lower, upper)
    below, above = (
        inside - rng.integers(0, 5, len(inside)),
        inside + rng.integers(-1, 5, len(inside)),
    )
    sense = rng.choice(["<=", ">=", "==", "range"], len(inside), p=[0.45, 0.3, 0.1, 0.15])
    row_lower = np.where(sense == "<=", -INF, np.where(sense == "==", inside, below))
    row_upper = np.where(sense == ">=", INF, np.where(sense == "==", inside, above))

    def objective(name, most):
        cost = rng.integers(-most, most + 1, n)
        return Objective(name, cost, float(rng.integers(-2, 3)), maximize=bool(rng.integers(2)))

    return Problem(
        Columns([f"z{j}" for j in range(n)], lower, upper, integer, [LEADER] * nx + [0] * ny),
        Rows(
            [f"r{i}" for i in range(len(matrix))],
            *(sparse.csr_array(matrix), row_lower, row_upper, [0] * own + [LEADER] * coupling),
        ),
        objective("goal", 4),
        (objective("follower", 2),),
        name=f"tiny{seed}",
    )


def inequalities(problem):
    """Everything as `G z <= h`, and which of those lines are the follower's."""
    columns, rows = problem.columns, problem.rows
    both = np.vstack([np.eye(len(columns)), rows.matrix.toarray()])
    h = np.concatenate([columns.upper, rows.upper, -columns.lower, -rows.lower])
    followers = np.tile(np.concatenate([columns.owner, rows.owner]) != LEADER, 2)
    finite = np.isfinite(h)
    return np.vstack([both, -both])[finite], h[finite], followers[finite]


def minimum(cost, g, h):
    """Of an LP: `inf` if it is infeasible, and `-inf` if it is unbounded."""
    g, h = np.vstack([g, np.zeros(len(cost))]), np.append(h, 0)
    solved = linprog(cost, g, h, bounds=(None, None))
    if solved.status == 0:
        return solved.fun
    feasible = linprog(np.zeros(len(cost)), g, h, bounds=(None, None)).status
    assert feasible in (0, 2)
    return -INF if feasible == 0 else INF


def active_sets(problem):
    """The minimal sets of the follower's lines whose being tight makes a response optimal."""
    g, _, followers = inequalities(problem)
    own = problem.columns.owner != LEADER
    cost = problem.followers[0].cost[own]
    if not cost.any():
        yield []
        return
    for size in range(1, own.sum() + 1):
        for lines in map(list, itertools.combinations(np.flatnonzero(followers), size)):
            gradients = g[lines][:, own].T
            multipliers, _, rank, _ = np.linalg.lstsq(gradients, -cost)
            if (
                rank == size
                and (multipliers > 1e-9).all()
                and np.allclose(gradients @ multipliers, -cost)
            ):
                yield lines


@cache
def optimum(problem):
    """The status, and the objective in the problem's own sense."""
    (g, h, _), columns, best = inequalities(problem), problem.columns, INF
    whole = np.flatnonzero(columns.integer)
    choices = [np.arange(columns.lower[j], columns.upper[j] + 1) for j in whole]
    free = ~columns.integer
    for lines in active_sets(problem):
        piece, limit = np.vstack([g, -g[lines]]), np.concatenate([h, -h[lines]])
        if len(whole) and minimum(problem.leader.cost, piece, limit) >= best:
            continue
        for values in map(np.array, itertools.product(*choices)):
            rest = minimum(
                problem.leader.cost[free], piece[:, free], limit - piece[:, whole] @ values
            )
            best = min(best, rest + problem.leader.cost[whole] @ values)
    if np.isinf(best):
        return "infeasible" if best > 0 else "unbounded", None
    return "optimal", problem.leader.sign * (best + problem.leader.constant)


def ties(problem, point):
    """`unique_response`, `best_case`, `worst_case` and `coupling_safe`, by ranging each one."""
    g, h, followers = inequalities(problem)
    own, leader = problem.columns.owner != LEADER, problem.leader
    h = h - g[:, ~own] @ point[~own]
    g, cost = g[:, own], problem.followers[0].cost[own]
    least = minimum(cost, g[followers], h[followers])
    face = np.vstack([g[followers], cost]), np.append(h[followers], least)
    widths = (-minimum(-axis, *face) - minimum(axis, *face) for axis in np.eye(own.sum()))
    fixed = leader.cost[~own] @ point[~own] + leader.constant
    lines = zip(g[~followers], h[~followers], strict=True)
    return (
        all(width < 1e-6 for width in widths),
        leader.sign * (fixed + minimum(leader.cost[own], *face)),
        leader.sign * (fixed - minimum(-leader.cost[own], *face)),
        all((-minimum(-line, *face) if line.any() else 0) <= limit + 1e-6 for line, limit in lines),
    )


def disguised(problem, seed, spread=4):
    """The same problem in other units and another order, with some rows twice.

    Also returns the factor on the leader's objective.
    """
    rng = np.random.default_rng(seed)
    columns, rows = problem.columns, problem.rows
    j = rng.permutation(len(columns))
    i = rng.permutation(np.repeat(np.arange(len(rows)), rng.choice([1, 1, 2], len(rows))))
    unit = np.where(columns.integer[j], 1, 10 ** rng.uniform(-spread, spread, len(j)))
    weight = 10 ** rng.uniform(-spread, spread, len(i))
    factors = 10 ** rng.uniform(-spread, spread, 1 + len(problem.followers))
    leader, *followers = (
        replace(
            old,
            cost=factor * unit * old.cost[j],
            constant=factor * old.constant,
            hessian=None
            if old.hessian is None
            else factor * np.outer(unit, unit) * old.hessian.toarray()[j][:, j],
        )
        for factor, old in zip(factors, (problem.leader, *problem.followers), strict=True)
    )
    changed = Problem(
        Columns(
            [columns.names[k] for k in j],
            *(
                columns.lower[j] / unit,
                columns.upper[j] / unit,
                columns.integer[j],
                columns.owner[j],
            ),
        ),
        Rows(
            [f"r{k}" for k in range(len(i))],
            sparse.csr_array(weight[:, None] * rows.matrix.toarray()[i][:, j] * unit),
            *(weight * rows.lower[i], weight * rows.upper[i], rows.owner[i]),
        ),
        leader,
        tuple(followers),
    )
    return changed, factors[0]


def false_claim(result, status, objective, maximize):
    """What is untrue in a result, given the truth; None if nothing is."""
    sign = -1 if maximize else 1
    truth = {"infeasible": INF, "unbounded": -INF}.get(status) or sign * objective
    slack = 2e-6 * abs(truth) + 1e-8 if np.isfinite(truth) else 0
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != status:
        return f"status {result.status}, not {status}"
    if sign * result.bound > truth + slack:
        return f"the bound {result.bound} cuts off {objective}"
    if result.objective is not None and sign * result.objective < truth - slack:
        return f"{result.objective} is better than {objective}"
    if result.status == "optimal" and sign * result.objective > truth + slack:
        return f"{result.objective} is not the optimum {objective}"
    return None


@cache
def opposed(seed):
    """A tiny max-min problem. Every other one is an interdiction, of one or several knapsacks."""
    if seed % 2:
        problem = tiny(seed)
        own = problem.columns.owner != LEADER
        cost = np.where(own, -2 * problem.followers[0].cost, problem.leader.cost)
        rows = replace(problem.rows, owner=np.zeros(len(problem.rows)))
        return replace(problem, rows=rows, leader=replace(problem.leader, cost=cost))
    rng = np.random.default_rng(seed)
    n, shared = 3, rng.choice([1, 2, 7])
    profit, size, none = rng.integers(-1, 6, n), rng.integers(1, 4, n), np.zeros(n)
    weights = rng.integers(0, 5, (shared, n))
    matrix = np.block(
        [[rng.integers(1, 4, n), none], [0 * weights, weights], [np.diag(size), np.eye(n)]]
    )
    upper = [rng.integers(1, 5), *rng.integers(2, 12, shared), *size]
    owner = np.repeat([LEADER, 0], n)
    integer = (owner == LEADER) & (rng.random() < 0.7)
    return Problem(
        Columns(
            [f"z{j}" for j in range(2 * n)], np.zeros(2 * n), [*np.ones(n), *size], integer, owner
        ),
        Rows(
            [f"r{i}" for i in range(len(upper))],
            matrix,
            np.full(len(upper), -INF),
            upper,
            [LEADER] + [0] * (shared + n),
        ),
        Objective("goal", [*rng.integers(0, 3, n), *profit]),
        (Objective("follower", [*none, *-profit]),),
    )
