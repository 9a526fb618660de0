"""Whether the leader's objective relies on a response that is optimal only within epsilon.

Where two responses tie, a point within rounding of the tie may have either, however much the leader
cares. So a gain is judged by its backward error: with `g(x) = f(x, y(x)) - f(x, v(x))` along the
local optima `y` and `v`, it is a tie if moving `x` by epsilon can bring `g` to zero. No constant in
`f`, and no factor on it, changes that.
"""

import math
from itertools import product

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
    gain = follower.cost.at(point) - follower.cost.at(best)
    if gain <= follower.rounding(point) or not costs_the_leader(problem, point, best):
        return False
    local = follower.refined(point, context)
    if local is None or costs_the_leader(problem, point, follower.with_response(point, local)):
        return True
    gain, columns = follower.cost.at(local) - follower.cost.at(best), problem.columns
    left = gain - follower.rounding(point)
    for j, sign in product(follower.seen, (-1, 1)):
        if left > 0 and not columns.integer[j]:
            step = sign * context.settings.epsilon * max(abs(point[j]), 1.0)
            pair = np.array([local, best])
            pair[:, j] = np.clip(point[j] + step, columns.lower[j], columns.upper[j])
            own, rival = (follower.refined(each, context) for each in pair)
            if own is not None and rival is not None:
                left -= max(gain - follower.cost.at(own) + follower.cost.at(rival), 0.0)
    return left > 0
