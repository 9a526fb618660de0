"""Whether the leader's objective relies on a response that is optimal only within epsilon.

Where two responses tie, a point within rounding of the tie may have either, however much the leader
cares. So a gain is judged by its backward error: with `g(x) = f(x, y(x)) - f(x, v(x))` along the
local optima `y` and `v`, it is a tie if moving `x` by epsilon can bring `g` to zero. No constant in
`f`, and no factor on it, changes that.
"""

import math
from itertools import accumulate

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.nonlinear.feasibility import excess
from bilevel_milp.checks.nonlinear.global_response import GlobalFollower
from bilevel_milp.engine import Context
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import Problem, coupling_rows

_VISIBLE = math.sqrt(tolerances.CHECK)  # A gain of `e` moves a smooth follower by `sqrt(e)`.


def costs_the_leader(problem: Problem, point: Floats, other: Floats) -> bool:
    """Whether the other responses raise the objective visibly, or break a leader's row."""
    leader = expressions_of(problem).leader
    value, rows = leader.at(point), len(point) + np.flatnonzero(coupling_rows(problem))
    if leader.at(other) - value > _VISIBLE * max(abs(value), 1.0):
        return True
    is_far = not np.allclose(other, point, _VISIBLE, _VISIBLE)
    return is_far and bool(excess(problem, other)[rows].any())


def relies_on_epsilon(
    problem: Problem, follower: GlobalFollower, point: Floats, best: Floats, context: Context
) -> bool:
    """Whether the follower gains by its response in `best`, at the leader's cost, and not as in
    a tie."""
    best = follower.with_response(point, best)
    if not costs_the_leader(problem, point, best):
        return False
    local = follower.refined(point, context)  # The point may save by breaking a row a little.
    if local is None or costs_the_leader(problem, point, follower.with_response(point, local)):
        return follower.cost.at(point) - follower.cost.at(best) > follower.rounding(point)
    gain = follower.cost.at(local) - follower.cost.at(best)
    changes = (_change(problem, follower, j, local, best, context) for j in follower.seen)
    return all(total < gain for total in accumulate(changes, initial=follower.rounding(point)))


def _change(
    problem: Problem, follower: GlobalFollower, j: int, own: Floats, rival: Floats, context: Context
) -> float:
    """By how much a move of epsilon in column `j` can lower the rival's gain.

    Newton's method may not follow a row that recedes, so a rise on the other side counts too.
    """
    low, high, cost = problem.columns.lower[j], problem.columns.upper[j], follower.cost
    step, most = context.settings.epsilon * max(abs(own[j]), 1.0), 0.0
    for move in () if problem.columns.integer[j] else (-step, step):
        pair = np.array([own, rival])
        pair[:, j] = np.clip(own[j] + move, low, high)
        one, other = (follower.refined(each, context) for each in pair)
        if one is not None and other is not None:
            rise = cost.at(one) - cost.at(other) - cost.at(own) + cost.at(rival)
            most = max(most, abs(rise) if low <= own[j] - move <= high else -rise)
    return most
