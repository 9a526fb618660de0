"""The check of followers that only a global solver can judge: nonconvex ones, and curved integer
ones. A response passes if its cost is proved to be within epsilon of the least."""

from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.game import is_game
from bilevel_milp.checks.nonlinear.feasibility import faults_of, rounded, without_value
from bilevel_milp.checks.nonlinear.global_response import GlobalFollower, global_followers
from bilevel_milp.checks.nonlinear.global_ties import ties
from bilevel_milp.checks.nonlinear.point import has_linear_followers
from bilevel_milp.checks.nonlinear.recession import without_response
from bilevel_milp.checks.nonlinear.reliance import costs_the_leader, relies_on_epsilon
from bilevel_milp.checks.nonlinear.responses import stationary_near
from bilevel_milp.engine import Context
from bilevel_milp.engine.scip import require_scip
from bilevel_milp.errors import listing
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.features import Feature, features
from bilevel_milp.problem import LEADER, Problem, integer_followers, own_hessian, own_part
from bilevel_milp.reformulation.assumptions import unproved_convex
from bilevel_milp.result import Check


def needs_global_check(problem: Problem) -> bool:
    """Whether neither HiGHS nor the KKT conditions can tell that a response is optimal."""
    found = features(problem)
    if Feature.DUALS in found:
        return False
    if not (integer := integer_followers(problem)):
        return bool(unproved_convex(problem))
    if problem.expressions:
        return is_game(problem) or not has_linear_followers(problem)
    owner = problem.columns.owner
    curved = owner[own_part(problem, own_hessian(problem), owner).indices]
    return is_game(problem) or Feature.NONCONVEX_FOLLOWER in found or bool({*curved} & {*integer})


def check_globally(problem: Problem, point: Floats, context: Context) -> tuple[Check, Floats]:
    """The verdict, and each row's multiplier in its follower's minimised problem (else NaN)."""
    require_scip(f"the follower {listing(follower.name for follower in problem.followers)}")
    point, duals = rounded(problem, point), np.full(len(problem.rows), np.nan)
    faults, epsilon = faults_of(problem, point), context.settings.epsilon
    if without_value(problem, point):
        return Check(feasible=False, message=faults[0]), duals
    followers = global_followers(problem)
    finer = [each for follower in followers for each in follower.restrictions()]
    best, gap, doubts = point.copy(), 0.0, []
    for follower in followers + finer:
        if faults and follower in finer:
            break
        response = follower.respond(point, epsilon, context)
        cost = follower.cost.at(point)
        allowed, gain = follower.allowance(point, epsilon), max(cost - response.cost, 0.0)
        gap = max(gap, gain)
        if response.point is not None and (follower in followers or _fits(follower, point, best)):
            best = follower.with_response(best, response.point)
        if gain > allowed:
            faults.append(
                f"The response is not optimal: '{follower.name}' can gain {gain:.6g} by moving."
            )
        elif follower in followers and (
            cost - response.bound > allowed or response.bound == np.inf
        ):
            doubts.append(f"The follower '{follower.name}' could not be re-solved to a proof.")
            if response.unbounded:
                names = listing(problem.columns.names[j] for j in response.unbounded)
                doubts.append(f"Give bounds to {names}.")
    if faults := faults or without_response(problem, point, context):
        return Check(feasible=False, follower_gap=gap, message=" ".join(faults)), duals
    if doubts:
        return Check(feasible=None, message=" ".join(doubts)), duals
    if Feature.INTEGER_FOLLOWER not in features(problem):
        near = stationary_near(problem, point, context)
        duals = near.duals if near and np.allclose(near.point, point) else duals
    check = ties(problem, followers, point, best, context)
    if check.alternative is not None:
        other = point.copy()
        other[problem.columns.owner != LEADER] = check.alternative.to_numpy()
        for each in followers:
            if each.cost.at(other) < each.cost.at(best) - each.noise(best):
                best = each.with_response(best, other)
    check = replace(check, follower_gap=gap)
    if not costs_the_leader(problem, point, best):
        return check, duals
    relies = any(relies_on_epsilon(problem, each, point, best, context) for each in followers)
    message = f"{check.message} {_reliance(problem, point, best)}"
    return replace(check, message=message, _relies_on_epsilon=relies), duals


def _fits(restriction: GlobalFollower, point: Floats, best: Floats) -> bool:
    """Whether its response to the point is also one to `best`."""
    return np.allclose(point[restriction.seen], best[restriction.seen], tolerances.ZERO, 0.0)


def _reliance(problem: Problem, point: Floats, best: Floats) -> str:
    leader = expressions_of(problem).leader
    effect = f"it is {problem.leader.stated(leader.at(best)):.6g}"
    if leader.at(best) <= leader.at(point):
        effect = "a constraint of the leader is broken"
    return (
        "The objective relies on a response that is optimal only within epsilon: with the best "
        f"response found {effect}."
    )
