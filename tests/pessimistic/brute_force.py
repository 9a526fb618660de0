"""The pessimistic optimum by enumeration, with nothing of the package's reformulation.

The optimal responses are a face. For each set of tight lines that proves a response optimal, and
for each direction that matters to the leader, a second set proves a response extreme on that face.
Every combination of such sets is one LP.
"""

import itertools

import numpy as np

from bilevel_milp.problem import LEADER
from tests.oracle import INF, active_sets, inequalities, minimum


def extreme_sets(lines, face, aim):
    """The minimal sets of lines whose being tight maximises `aim` where `face` is tight."""
    found = []
    others = [i for i in range(len(lines)) if i not in face]
    for size in range(lines.shape[1] - len(face) + 1):
        for chosen in map(list, itertools.combinations(others, size)):
            gradients = lines[face + chosen].T
            weights, _, rank, _ = np.linalg.lstsq(gradients, aim)
            independent = rank == len(face) + size
            positive = (weights[len(face) :] > 1e-9).all()
            if independent and positive and np.allclose(gradients @ weights, aim):
                found.append(chosen)
    return found


def pessimistic_optimum(problem):
    """The status, and the guaranteed objective in the problem's own sense."""
    (g, h, followers), columns = inequalities(problem), problem.columns
    own, cost = columns.owner != LEADER, problem.leader.cost
    coupling = [i for i in np.flatnonzero(~followers) if g[i, own].any()]
    alone = [i for i in np.flatnonzero(~followers) if i not in coupling]
    aims, theirs = [cost, *g[coupling]], np.flatnonzero(followers)
    nx, ny = (~own).sum(), own.sum()

    def on_copy(lines, k):
        placed = np.zeros((len(lines), nx + ny * len(aims)))
        placed[:, :nx], placed[:, nx + k * ny : nx + (k + 1) * ny] = lines[:, ~own], lines[:, own]
        return placed

    goal = on_copy(cost[None], 0)[0]

    def least(k, lines, limits, face, best):
        value = minimum(goal, lines, limits) if k else -INF
        if value >= best:
            return best
        if k == len(aims):
            return value
        for chosen in extreme_sets(g[theirs][:, own], face, aims[k][own]):
            held, tight = [*theirs, *coupling[k - 1 : k] * (k > 0)], theirs[face + chosen]
            more = on_copy(np.vstack([g[held], -g[tight]]), k)
            extended = np.vstack([lines, more]), np.concatenate([limits, h[held], -h[tight]])
            best = least(k + 1, *extended, face, best)
        return best

    whole, best = np.flatnonzero(columns.integer), INF
    axes = np.eye(len(columns))[whole]
    ranges = [np.arange(columns.lower[j], columns.upper[j] + 1) for j in whole]
    for values in map(np.array, itertools.product(*ranges)):
        lines = on_copy(np.vstack([g[alone], axes, -axes]), 0)
        limits = np.concatenate([h[alone], values, -values])
        for face in active_sets(problem):
            best = least(0, lines, limits, np.searchsorted(theirs, face).tolist(), best)
    if np.isinf(best):
        return "infeasible" if best > 0 else "unbounded", None
    return "optimal", problem.leader.sign * (best + problem.leader.constant)
