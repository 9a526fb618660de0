"""Max-min problems, such as interdiction: replace the follower by its dual (Wood, 1993).

Let the follower minimise `d'y` subject to `A x + B y >= b`, and the leader `c'x - w d'y` with
`w > 0`. By LP duality the leader may choose the multipliers freely, and complementarity is gone:

    min  c'x - w u'(b - A x)    over  x  and  u >= 0  with  B'u = d

Call a multiplier *shared* if it is in several rows of `B'u = d`. Once the `k` shared ones are
chosen, each variable's reduced cost decides the others. The dual objective is then piecewise linear
in the shared ones, with its kinks where a reduced cost or a multiplier is zero. So at every `x` it
is best where `k` of these planes meet. For a knapsack these vertices are the items' ratios.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, multiple
from bilevel_milp.engine import Context, Reduced, Reduction, Scaling
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import LEADER, Problem, own_costs
from bilevel_milp.reformulation.kkt import KKT, kkt
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.standard_form import StandardForm

_ACCURACY = 1e-13  # Of each multiplier at a vertex.
_BUDGET = 2e6  # Points times multipliers.


def opposition(problem: Problem) -> float | None:
    """The positive factor from the follower's costs to the negative of the leader's, if any."""
    own = problem.columns.owner != LEADER
    factor = multiple(-problem.leader.cost[own], own_costs(problem)[own])
    return factor if factor and factor > 0 else None


@once_per_problem
def dual_objectives(problem: Problem) -> tuple[Floats, Floats] | None:
    """The leader's objective is the least of `costs @ z + offsets`, with a row for each `u`."""
    conditions, leader = kkt(problem), problem.leader
    if (factor := opposition(problem)) is None or (vertices := dual_vertices(conditions)) is None:
        return None
    gradients, constants = conditions.priced.as_rows(relaxation(problem))
    costs = (leader.cost + factor * vertices @ gradients) * (problem.columns.owner == LEADER)
    # A big-M in an offset cancels against a cost, so allow for the digits that this loses.
    lost = tolerances.LAST_DIGITS * factor * np.abs(vertices) @ np.abs(constants)
    return costs, leader.constant + factor * vertices @ constants - lost


@dataclass(frozen=True, eq=False, kw_only=True)
class Objectives(Reduced[Floats]):
    """Each part is a cost over the high-point relaxation. Its optimum is a bare decision."""

    offsets: Floats

    def invert_bound(self, bounds: Sequence[float] | Floats) -> float:
        return float(np.min(bounds, initial=np.inf))


class DualVertices(Reduction[StandardForm, Floats]):
    def apply(self, problem: StandardForm, context: Context) -> Objectives | None:
        if (found := dual_objectives(problem.problem)) is None:
            return None
        (costs, offsets), scaling = found, problem.scaling
        costs = costs * scaling.unit[: costs.shape[1]] / scaling.objective_unit
        return Objectives(
            list(costs), relation="relaxation", offsets=offsets / scaling.objective_unit
        )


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
    points = _meetings(planes, heights := np.concatenate([cost, np.zeros(k)]))
    # Each test is against the terms of its own sum, so that no unit can make a vertex drop out.
    noise = tolerances.NEGLIGIBLE * (np.abs(heights) + np.abs(points) @ np.abs(planes).T)
    reduced = heights - points @ planes.T
    reduced[np.abs(reduced) <= noise] = 0.0
    multipliers = np.zeros((len(points), count))
    multipliers[:, shared] = points
    multipliers[:, limit] = np.maximum(reduced[:, variable] / weight, 0.0)
    balanced = np.abs(multipliers @ stationarity.T - cost) <= 10 * noise[:, : len(cost)]
    feasible = balanced.all(axis=1) & (points[:, conditions.paired[shared]] >= 0).all(axis=1)
    return multipliers[feasible] * scaling.unit[n : n + count]


def _meetings(planes: Floats, heights: Floats) -> Floats:
    """The points at which as many of `planes @ point == heights` meet as there are dimensions.

    Floating point finds those that it can find to the last digits, and fractions find the rest.
    """
    if not (k := planes.shape[1]):
        return np.zeros((1, 0))
    chosen = np.array(list(combinations(range(len(planes)), k)))
    chosen = chosen[np.linalg.det(planes[chosen]) != 0]
    matrices, targets = planes[chosen], heights[chosen, None]
    inverses = np.linalg.inv(matrices)
    points = inverses @ targets
    points += inverses @ (targets - matrices @ points)
    rows, axes = (chosen >= len(planes) - k).nonzero()  # The last planes say that one is zero.
    points[rows, chosen[rows, axes] - (len(planes) - k)] = 0.0
    terms = np.abs(matrices) @ np.abs(points) + np.abs(targets)
    errors = np.abs(inverses) @ (
        np.abs(targets - matrices @ points) + np.spacing(terms) * (terms > 0)
    )
    errors[rows, chosen[rows, axes] - (len(planes) - k)] = 0.0
    found = points[..., 0]
    for i in np.flatnonzero(~(errors <= _ACCURACY * np.abs(points)).all(axis=(1, 2))):
        from bilevel_milp.engine.verify.rational import solved_exactly  # Few solves need gmpy2.

        found[i] = solved_exactly(matrices[i], targets[i, :, 0])
    return np.unique(found[np.isfinite(found).all(axis=1)], axis=0)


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
    within = excess <= tolerances.LAST_DIGITS * np.abs(least[order][~is_first])
    return tightest if (within & np.isfinite(excess)).all() else None
