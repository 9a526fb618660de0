"""All the multipliers that a follower with few shared rows can need, whatever the leader does.

Call a multiplier *shared* if it is in several stationarity rows. The others belong to limits on
one variable each, and once the `k` shared ones are chosen, each variable's reduced cost decides
them. The dual objective is then convex and piecewise linear in the shared multipliers, with its
kinks where a reduced cost or a multiplier is zero. So for every decision of the leader, it is best
at a point where `k` of these planes meet. For a knapsack these are the items' ratios.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.problem import LEADER
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.relaxation import relaxation

_BUDGET = 2e6  # Points times multipliers.


def dual_vertices(conditions: KKT) -> Floats | None:
    """Feasible multipliers, a vector a row; None if the follower is not of this kind."""
    problem, program = conditions.problem, conditions.program
    n, first, scaling = len(problem.columns), len(problem.rows), Scaling.of(program)
    scaled = scaling.program(program)
    stationarity, cost = scaled.matrix[first:][:, n:].tocsc(), scaled.lower[program.width + first :]
    alone = (np.diff(stationarity.indptr) == 1) & conditions.paired
    shared, count = np.flatnonzero(~alone), len(alone)
    k = len(shared)
    if k > 6 or math.comb(len(cost) + k, k) * count > _BUDGET:
        return None

    start = stationarity.indptr[np.flatnonzero(alone)]
    limits = np.flatnonzero(alone), stationarity.indices[start], stationarity.data[start]
    if (kept := _tightest(conditions, *limits)) is None:
        return None
    limit, variable, weight = (values[kept] for values in limits)

    planes = np.vstack([stationarity[:, shared].toarray(), np.eye(k)])
    points = _meetings(planes, np.concatenate([cost, np.zeros(k)]))
    points = points[(points[:, conditions.paired[shared]] >= -tolerances.ROUNDING).all(axis=1)]
    reduced = cost - points @ planes[: len(cost)].T
    multipliers = np.zeros((len(points), count))
    multipliers[:, shared] = points
    multipliers[:, limit] = np.maximum(reduced[:, variable] / weight, 0.0)
    feasible = (np.abs(multipliers @ stationarity.T - cost) <= tolerances.ZERO).all(axis=1)
    return multipliers[feasible] * scaling.unit[n : n + count]


def _meetings(planes: Floats, heights: Floats) -> Floats:
    """The points at which as many of `planes @ point == heights` meet as there are dimensions."""
    if not (k := planes.shape[1]):
        return np.zeros((1, 0))
    chosen = np.array(list(combinations(range(len(planes)), k)))
    sizes = np.linalg.norm(planes, axis=1)[chosen].prod(axis=1)
    chosen = chosen[np.abs(np.linalg.det(planes[chosen])) > tolerances.NEGLIGIBLE * sizes]
    return np.unique(np.linalg.solve(planes[chosen], heights[chosen, None])[..., 0], axis=0)


def _tightest(conditions: KKT, limit: Ints, variable: Ints, weight: Floats) -> Ints | None:
    """For each side of each variable, the limit that is tightest at every decision, if one is."""
    columns = conditions.problem.columns
    gradients, constants = conditions.priced[limit].as_rows(relaxation(conditions.problem))
    leads = np.flatnonzero(columns.owner == LEADER)
    on_x, lower, upper = gradients[:, leads], columns.lower[leads], columns.upper[leads]
    rises, falls = on_x.maximum(0), on_x.minimum(0)
    size = np.abs(gradients @ (columns.owner != LEADER))
    least = (constants + rises @ lower + falls @ upper) / size
    most = (constants + rises @ upper + falls @ lower) / size

    side = 2 * variable + (weight > 0)
    order = np.lexsort((most, least, side))
    is_first = np.diff(side[order], prepend=-1) > 0
    tightest = order[is_first]
    rival = tightest[np.cumsum(is_first) - 1]
    excess = (most[rival] - least[order])[~is_first]
    return (
        tightest
        if (excess <= tolerances.ROUNDING * np.abs(least[order][~is_first])).all()
        and np.isfinite(excess).all()
        else None
    )
