"""Tiny problems with integer followers, and their answers by enumeration."""

import itertools
from functools import cache

import numpy as np
from scipy import sparse

from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows
from tests.oracle import INF, inequalities, minimum


def assemble(rng, nx, lower, upper, integer, rows, leader_cost, follower_cost):
    """`rows` are `(coefficients, lower, upper, owner)`. The senses are drawn."""
    n = len(lower)
    matrix = sparse.csr_array(np.array([row[0] for row in rows], dtype=float).reshape(-1, n))
    sides = ([row[k] for row in rows] for k in (1, 2, 3))
    return Problem(
        Columns([f"z{j}" for j in range(n)], lower, upper, integer, [LEADER] * nx + [0] * (n - nx)),
        Rows([f"r{i}" for i in range(len(rows))], matrix, *sides),
        Objective("goal", leader_cost, float(rng.integers(-2, 3)), bool(rng.integers(2))),
        (Objective("follower", follower_cost, 0.0, bool(rng.integers(2))),),
    )


@cache
def general(seed, mixed=False):
    """Integer linking variables; whole, decimal or irrational coefficients; all kinds of rows.

    If `mixed`, the follower's last variable is continuous, and so may be one that only the leader
    sees; these can be unbounded.
    """
    rng = np.random.default_rng([seed, mixed])
    nx, ny = rng.integers(1, 3) + mixed, rng.integers(1, 3 if mixed else 4) + mixed
    n = nx + ny
    lower = rng.choice([0.0, 0.0, -1.0], n)
    upper, integer = lower + rng.integers(1, 3 if mixed else 4, n), np.ones(n, dtype=bool)
    if mixed:
        integer[[0, -1]] = False
        upper[[0, -1]] = rng.choice([4, 4, INF], 2)
    inside, rows = np.clip(rng.integers(0, 3, n), lower, upper), []
    for owner in [0] * rng.integers(1, 4) + [LEADER] * rng.choice([0, 0, 1, 2]):
        row = rng.integers(-4, 5, n) * (rng.random(n) < 0.8)
        row = row * rng.choice([1, 1, 0.1, 0]) if seed % 3 < 2 else row * rng.uniform(0.5, 1, n)
        row[0] *= not (mixed and owner == 0)
        at, size = row @ inside, np.abs(row).max() / 4
        below, above = at - size * rng.integers(0, 5), at + size * rng.integers(-1, 5)
        sides = [(-INF, above), (below, INF), (at, at), (below, above)]
        rows.append((row, *sides[rng.choice(4, p=[0.45, 0.3, 0.1, 0.15])], owner))
    costs = rng.integers(-4, 5, n), rng.integers(-2, 3, n)
    return assemble(rng, nx, lower, upper, integer, rows, *costs)


@cache
def interdiction(seed):
    """Interdiction and its near misses: any leader's objective, caps, and rows in any form."""
    rng = np.random.default_rng(seed)
    k, plain = rng.integers(2, 5), seed % 2
    most = np.ones(k) if plain else rng.integers(1, 3, k).astype(float)
    unit, rows = np.eye(2 * k), []
    for j in range(k):
        x = unit[j if rng.random() < 0.85 else rng.integers(k)]
        lost = most[j] if plain or rng.random() < 0.6 else rng.choice([0.5, 1, 3])
        turns_on = rng.random() < 0.8
        link = unit[k + j] + (lost if turns_on else -lost) * x
        rows.append((link, -INF, most[j] - (0 if turns_on else lost), 0))
    for _ in range(1 if plain else rng.integers(1, 3)):
        weights = rng.integers(-1 if rng.random() < 0.2 else 1, 7, k)
        least = 1 if rng.random() < 0.15 else -INF
        rows.append((np.r_[np.zeros(k), weights], least, abs(weights) @ most // 2 + 0.5, 0))
    rows.append((np.r_[rng.integers(1, 4, k), np.zeros(k)], -INF, rng.integers(1, 6), LEADER))
    if rng.random() < 0.25:
        rows.append((rng.integers(-2, 3, 2 * k), -INF, 1, LEADER))
    factors = rng.choice([1, -1, 0.3, -7], len(rows))
    rows = [
        (f * row, *sorted([f * low, f * high]), owner)
        for f, (row, low, high, owner) in zip(factors, rows, strict=True)
    ]
    profit = rng.integers(-1, 8, k)
    goal = profit if rng.random() < 0.6 else rng.integers(-5, 6, k)
    costs = np.r_[rng.integers(-1, 3, k) * rng.integers(2), goal], np.r_[np.zeros(k), -profit]
    upper = np.r_[np.ones(k), most]
    return assemble(rng, k, np.zeros(2 * k), upper, np.ones(2 * k, dtype=bool), rows, *costs)


def grid(problem, mask):
    """Every assignment of the columns in `mask`, with the others at zero."""
    columns = problem.columns
    ranges = (
        np.arange(low, high + 1) if chosen else [0.0]
        for low, high, chosen in zip(columns.lower, columns.upper, mask, strict=True)
    )
    return np.array(list(itertools.product(*ranges)))


def optimal_responses(problem, decision):
    """For a pure-integer follower, the whole points with an optimal response to the decision."""
    g, h, followers = inequalities(problem)
    own = problem.columns.owner != LEADER
    points = grid(problem, own) + decision * ~own
    points = points[(points @ g[followers].T <= h[followers] + 1e-9).all(axis=1)]
    costs = points @ problem.followers[0].cost
    return points[costs <= costs.min(initial=INF) + 1e-9]


def _stated(problem, best):
    if np.isinf(best):
        return "infeasible" if best > 0 else "unbounded", None
    return "optimal", problem.leader.sign * (best + problem.leader.constant)


@cache
def integer_optimum(problem):
    """The status and the objective, where all linking variables are integer."""
    (g, h, followers), columns = inequalities(problem), problem.columns
    own, free, best = columns.owner != LEADER, ~columns.integer, INF
    cost, aim = problem.leader.cost, problem.followers[0].cost * own
    for decision in grid(problem, ~own & ~free):
        if not free.any():
            points = optimal_responses(problem, decision)
            best = (points @ cost)[(points @ g.T <= h + 1e-9).all(axis=1)].min(initial=best)
            continue
        points = grid(problem, own & ~free) + decision
        values = [
            aim @ z + _on_a_line(aim[-1], g[followers, -1], (h - g @ z)[followers]) for z in points
        ]
        for z, value in zip(points, values, strict=True):
            if np.isfinite(value) and value <= min(values) + 1e-9:
                lines, limits = np.vstack([g, aim]), np.append(h, value)
                rest = minimum(cost[free], lines[:, free], limits - lines @ z)
                best = min(best, rest + cost @ z)
    return _stated(problem, best)


def _on_a_line(cost, g, h):
    """The minimum of `cost * t` subject to `g * t <= h`."""
    low, high = (h[g < 0] / g[g < 0]).max(initial=-INF), (h[g > 0] / g[g > 0]).min(initial=INF)
    if low > high + 1e-9 or (h[g == 0] < -1e-9).any():
        return INF
    return cost * (low if cost > 0 else high) if cost else 0.0


@cache
def continuous_linking(seed):
    """One continuous variable of the leader; in odd seeds, one of the follower too."""
    rng = np.random.default_rng(seed)
    n, rows = rng.integers(2, 4) + seed % 2, []
    integer = np.arange(n) > 0
    integer[-1] = not seed % 2
    upper = np.where(integer, rng.integers(1, 3, n), 3.0)
    inside = np.minimum(rng.integers(0, 3, n), upper)
    for owner in [0] * rng.integers(1, 4) + [LEADER] * rng.choice([0, 0, 1]):
        row = np.where(integer, rng.integers(-3, 4, n), rng.integers(-2, 3, n))
        row[-1] = row[-1] if integer[-1] else rng.integers(-1, 2)
        at = row @ inside
        sides = [(-INF, at + rng.integers(-1, 3)), (at - rng.integers(0, 3), INF), (at, at)]
        rows.append((row, *sides[rng.choice(3, p=[0.5, 0.4, 0.1])], owner))
    aim = rng.integers(-2, 3, n)
    aim[-1] = aim[-1] if integer[-1] else rng.integers(-1, 2)
    return assemble(rng, 1, np.zeros(n), upper, integer, rows, rng.integers(-4, 5, n), aim)


def infimum(problem):
    """For `continuous_linking`: the status, the infimum, and whether a point attains it.

    The coefficients put every jump and kink at a multiple of 1/12, so try each of those, and the
    limit from either side of it.
    """
    (g, h, followers), own = inequalities(problem), problem.columns.owner != LEADER
    cost, aim, free = problem.leader.cost, problem.followers[0].cost * own, ~problem.columns.integer
    whole, last = grid(problem, ~free), g[:, -1] * free[-1]
    slope, rate = aim[-1] * free[-1], cost[-1] * free[-1]

    def value(x):
        points = whole + x * ~own
        rooms = h - points @ g.T
        paid = np.array([_on_a_line(slope, last[followers], room[followers]) for room in rooms])
        paid, best = paid + points @ aim, INF
        for z, room in zip(points[paid < INF], rooms[paid < INF], strict=True):
            rest = _on_a_line(rate, np.append(last, slope), np.append(room, paid.min() - aim @ z))
            best = min(best, cost @ z + rest)
        return best

    marks = np.arange(37) / 12
    reached, neared = min(map(value, marks)), INF
    for mark, side in itertools.product(marks, (-1e-4, 1e-4)):
        if (near := value(mark + side)) < INF:
            limit = 2 * near - value(mark + 2 * side)
            neared, reached = min(neared, limit), min(reached, near)
    return *_stated(problem, min(reached, neared)), reached <= neared + 1e-8


@cache
def wide(seed):
    """Whole coefficients of which some are near 1, and the others near one power of ten."""
    rng, n, rows = np.random.default_rng(seed), 5, []
    large, inside = 10 ** rng.integers(3, 8), rng.integers(0, 4, n)

    def draw(share):
        sizes = rng.integers(-4, 5, n) * np.where(rng.random(n) < share, large, 1)
        return sizes + rng.integers(-1, 2, n)

    for owner in [0, 0, 0] + [LEADER] * rng.integers(2):
        row = draw(0.5)
        rows.append((row, -INF, float(row @ inside + rng.integers(-1, 2)), owner))
    box = np.zeros(n), np.full(n, 3), np.ones(n, dtype=bool)
    return assemble(rng, 2, *box, rows, draw(0.3), draw(0.3))
