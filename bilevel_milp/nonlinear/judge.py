"""The check of a nonlinear problem. What it cannot decide is None.

A follower that is a quadratic program once the leader has decided equals its quadratic model, which
the linear check judges. Any other is solved again; its model then only tells if there are ties.
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks import point as linear
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.game import is_game
from bilevel_milp.engine.context import Context
from bilevel_milp.errors import listing
from bilevel_milp.nonlinear.curvature import degree
from bilevel_milp.nonlinear.functions import hessian, jacobian
from bilevel_milp.nonlinear.premises import Premises
from bilevel_milp.nonlinear.problem import NonlinearProblem
from bilevel_milp.nonlinear.responses import Stationary, best_response, stationary_near
from bilevel_milp.nonlinear.scip import require_scip
from bilevel_milp.nonlinear.taylor import quadratic_model, tangent
from bilevel_milp.ownership import entry_names
from bilevel_milp.problem import LEADER
from bilevel_milp.result import Check

_UNIQUE = "The follower's optimal response is unique."
_UNDECIDED = "Whether the follower's response is unique was not decided."


def check_point(
    problem: NonlinearProblem, premises: Premises, point: Floats, context: Context
) -> tuple[Check, Floats]:
    """The verdict, and each row's multiplier in its follower's minimised problem (else NaN)."""
    no_duals = np.full(len(problem.rows), np.nan)
    if undefined := _undefined(problem, point):
        return Check(feasible=False, message=f"{undefined} has no value at the point."), no_duals
    if not premises.assumed and _has_quadratic_followers(problem):
        model = quadratic_model(problem, point, [hessian(f, point) for f in problem.followers])
        check, duals = linear.check_point(model, point, context)
        return _for_this_leader(problem, point, check), duals

    require_scip(problem.term)
    faults, near = _faults(problem, point), stationary_near(problem, point, context)
    verdicts = [
        _optimality(problem, premises, k, point, near, context)
        for k in range(len(problem.followers))
    ]
    gap = max(gain for _, gain in verdicts)
    for follower, (optimal, gain) in zip(problem.outline.followers, verdicts, strict=True):
        if optimal is False:
            faults.append(
                f"The response is not optimal: '{follower.name}' can gain {gain:.6g} by moving."
            )
    decided = all(optimal is not None for optimal, _ in verdicts)
    if faults or not decided:
        why = " ".join(faults) or "The follower could not be re-solved to a proof."
        known = gap if decided else None
        return Check(feasible=False if faults else None, follower_gap=known, message=why), no_duals
    if near is None or _moved(near.point, point):
        feasible = None if len(problem.outline.duals.columns) else True
        return Check(feasible=feasible, follower_gap=gap, message=_UNDECIDED), no_duals
    check, duals = _ties(problem, premises, point, near, context)
    return replace(check, follower_gap=gap), duals


def _has_quadratic_followers(problem: NonlinearProblem) -> bool:
    reacting = frozenset(range(len(problem.outline.columns))) - problem.own(LEADER)
    rows = (problem.rows[i] for i in np.flatnonzero(problem.outline.rows.owner != LEADER))
    return all(degree(f.expression, reacting) <= 2 for f in problem.followers) and all(
        degree(row.expression, reacting) <= 1 for row in rows
    )


def _undefined(problem: NonlinearProblem, point: Floats) -> str:
    outline = problem.outline
    names = (outline.leader.name, *(f.name for f in outline.followers), *outline.rows.names)
    named = zip(names, (problem.leader, *problem.followers, *problem.rows), strict=True)
    return listing(name for name, function in named if not math.isfinite(function.at(point)))


def _faults(problem: NonlinearProblem, point: Floats) -> list[str]:
    local = tangent(problem, point)
    return FeasibilityTest.of(local).faults(point, entry_names(local))


def _moved(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) > tolerances.CHECK * np.maximum(np.abs(other), 1)).any())


def _optimality(
    problem: NonlinearProblem,
    premises: Premises,
    k: int,
    point: Floats,
    near: Stationary | None,
    context: Context,
) -> tuple[bool | None, float]:
    """Whether one follower's response is optimal, and what it is known to gain by moving."""
    objective, own = problem.followers[k], problem.outline.columns.owner == k
    value, gain = objective.at(point), 0.0
    at_rest = near is not None and not _moved(near.point, point)
    if near is not None and (at_rest or not _moved(near.point[~own], point[~own])):
        gain = max(0.0, value - objective.at(np.where(own, near.point, point)))
        if at_rest and not premises.assumed:
            return True, gain
        if gain > 0 and not at_rest:  # However little is gained, the response is elsewhere.
            return False, gain

    best, bound = best_response(problem, k, point, context)
    slope = np.abs(jacobian([objective], point).toarray()[0])
    allowed = tolerances.CHECK * float(slope[own] @ np.maximum(np.abs(point[own]), 1))
    if best is not None:
        gain = max(gain, value - objective.at(best))
    if gain > allowed + tolerances.ROUNDING * max(objective.terms(point), 1):
        return False, gain
    # Values alone would admit points far from a flat optimum. They must do where no multipliers
    # need exist.
    located = at_rest or premises.curved_rows or premises.steep
    close = value - bound <= allowed + tolerances.CHECK * max(abs(value), 1)
    return (True if located and close else None), gain


def _ties(
    problem: NonlinearProblem, premises: Premises, point: Floats, near: Stationary, context: Context
) -> tuple[Check, Floats]:
    """If the quadratic model has one optimum, so has a convex follower. A second needs proof."""
    priced = len(problem.outline.duals.columns) > 0
    undecided = Check(feasible=None if priced else True, message=_UNDECIDED), near.duals
    if premises.assumed and not priced:
        return undecided
    model = quadratic_model(problem, near.point, near.curvatures)
    check, duals = linear.check_point(model, near.point, context)
    if not check.feasible:
        return (check, duals) if priced else undecided
    check = _for_this_leader(problem, point, check)
    if check.unique_response and not premises.assumed:
        if is_game(model):  # Rosen's condition at one point says nothing of other equilibria.
            message = f"{_UNIQUE} The followers' game may have other equilibria."
            check = _without_extremes(check, message)
        return check, duals
    if check.alternative is not None:
        other = point.copy()
        other[problem.outline.columns.owner != LEADER] = check.alternative.to_numpy()
        if _is_as_good(problem, other, near.point):
            return _without_extremes(check, "The follower's optimal response is not unique."), duals
    return Check(feasible=True, unique_duals=check.unique_duals, message=_UNDECIDED), duals


def _is_as_good(problem: NonlinearProblem, other: Floats, point: Floats) -> bool:
    """Whether the objectives are level all the way there, and the followers' rows hold."""
    if _undefined(problem, other):
        return False
    broken = FeasibilityTest.of(tangent(problem, other)).broken(other)[len(point) :]
    return not broken[problem.outline.rows.owner != LEADER].any() and all(
        abs(f.at(other) - f.at(point)) <= tolerances.ROUNDING * f.terms(point)
        for f in problem.followers
    )


def _without_extremes(check: Check, message: str) -> Check:
    return replace(check, best_case=None, worst_case=None, coupling_safe=None, message=message)


def _for_this_leader(problem: NonlinearProblem, point: Floats, check: Check) -> Check:
    """Keep what the model says of other responses only where it equals the leader's functions."""
    if check.feasible and check.unique_response and check.unique_duals is not False:
        value = problem.outline.leader.stated(problem.leader.at(point))
        return (
            check if check.worst_case is None else replace(check, best_case=value, worst_case=value)
        )
    varying = frozenset(range(len(point))) - problem.own(LEADER)
    varying |= frozenset(problem.outline.duals.columns.tolist())
    unknown: dict[str, Any] = {}
    if degree(problem.leader.expression, varying) > 2:
        unknown |= {"best_case": None, "worst_case": None}
    if any(degree(problem.rows[i].expression, varying) > 1 for i in problem.rows_of(LEADER)):
        unknown |= {"coupling_safe": None}
    if not unknown:
        return check
    said = re.split(" In the worst case| Some optimal responses| A best or", check.message)[0]
    caveat = "What other responses would do to the nonlinear leader was not decided."
    return replace(check, message=f"{said} {caveat}", **unknown)
