"""Bilevel feasibility: is a point in the inducible region? Bard (1998), section 5.1.

It is if it satisfies every row, bound and integrality, and `y` is in `argmin f(x, .)`. The `y` of a
pessimistic answer must also be the worst. A checked point and a bound then decide the status.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, rounding
from bilevel_milp.checks.equilibrium import check_equilibrium
from bilevel_milp.checks.extremes import NonconvexError, lowest
from bilevel_milp.checks.face import UndecidedError
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.game import is_game
from bilevel_milp.checks.independent import IndependentResponses
from bilevel_milp.checks.levels import check_levels
from bilevel_milp.checks.linear import check_linear
from bilevel_milp.checks.logic import (
    logical_faults,
    primal_faults,
    with_conditions,
    with_indicators_decided,
)
from bilevel_milp.checks.nonlinear.nonconvex import check_globally, needs_global_check
from bilevel_milp.checks.nonlinear.point import check_nonlinear
from bilevel_milp.engine import Context, Settings, Verdict
from bilevel_milp.errors import UnsupportedError, listing
from bilevel_milp.expressions.taylor import tangent
from bilevel_milp.features import Feature, features
from bilevel_milp.problem import (
    LEADER,
    Problem,
    equilibria,
    integer_followers,
    is_nested,
    own_hessian,
    own_part,
    reassigned,
)
from bilevel_milp.result import Check, Status


class Checked(NamedTuple):
    """`duals` has each row's multiplier in its follower's minimised problem, or NaN."""

    point: Floats
    check: Check
    duals: Floats


def check_point(problem: Problem, point: Floats, context: Context) -> Checked:
    if is_nested(problem):
        return Checked(point, *check_levels(problem, point, context))
    if not (problem.pairs or problem.indicators or problem.sets):
        return Checked(point, *_check_plain(problem, point, context))
    problem = with_indicators_decided(problem, point)
    faults, plain = logical_faults(problem, point), replace(problem, pairs=(), sets=())
    check, duals = _check_plain(reassigned(plain, equilibria(problem)), point, context)
    if faults:
        rest = [check.message] * (check.feasible is False)
        check = Check(
            feasible=False, follower_gap=check.follower_gap, message=" ".join(faults + rest)
        )
    elif check.feasible and equilibria(problem):
        check = check_equilibrium(problem, point, check, context)
    return Checked(point, with_conditions(problem, check), duals)


def _check_plain(problem: Problem, point: Floats, context: Context) -> tuple[Check, Floats]:
    if (problem.columns.owner != LEADER).any():
        if needs_global_check(problem):
            return check_globally(problem, point, context)
        check = check_linear if problem.expressions is None else check_nonlinear
        return check(problem, point, context)
    faults = primal_faults(problem, point)
    message = " ".join(faults) or "The point satisfies every constraint."
    return Check(feasible=not faults, message=message), np.full(len(problem.rows), np.nan)


def claim(objective: float, bound: float, terms: float, settings: Settings) -> tuple[Status, float]:
    """The status and bound for a checked, minimised `objective` whose terms add up to `terms`."""
    if objective == -math.inf:
        return Status.UNBOUNDED, objective
    if objective == math.inf:
        return Status.INFEASIBLE if bound == math.inf else Status.UNKNOWN, bound
    noise = rounding(max(terms, abs(objective)), objective)
    if abs(objective - bound) <= noise:
        return Status.OPTIMAL, objective
    if bound - objective > settings.allowed_gap(objective) + tolerances.CHECK * terms + noise:
        return Status.FEASIBLE, -math.inf  # The point refutes the bound.
    closed = objective - bound <= settings.allowed_gap(objective) + noise
    return Status.OPTIMAL if closed else Status.FEASIBLE, min(bound, objective)


def with_worst_response(problem: Problem, point: Floats, context: Context) -> Floats:
    """The point's decision with the optimal response that is worst for the leader, if one is."""
    problem = with_indicators_decided(problem, point)
    problem = tangent(problem, point) if problem.expressions else problem
    responses = IndependentResponses(problem, FeasibilityTest.of(problem), point, context)
    if responses.verdict is Verdict.OPTIMAL:
        with suppress(UndecidedError, NonconvexError):
            worst = lowest(problem.leader.opposite(), responses.parts, responses.optimum)
            return point if worst is None else worst
    return point


def guarantees(problem: Problem, point: Floats, check: Check) -> bool:
    """Whether no optimal response breaks a leader's row, or is worse than the point's own."""
    if not check.coupling_safe or check.worst_case is None:
        return False
    leader = problem.leader
    noise = tolerances.ZERO * leader.terms(point)
    return bool(leader.sign * check.worst_case <= leader.at(point) + noise + tolerances.NEGLIGIBLE)


def require_checkable(problem: Problem) -> None:
    """Raise where the check could take a response for optimal that is not."""
    is_general = is_nested(problem) or needs_global_check(problem)
    if not is_general and (reason := _beyond_the_check(problem)):
        raise UnsupportedError(f"The check cannot handle {reason}.")


def _beyond_the_check(problem: Problem) -> str:
    columns, found, integer = problem.columns, features(problem), integer_followers(problem)
    if integer and is_game(problem):
        return (
            f"a game among followers ({found[Feature.SEVERAL_FOLLOWERS]}) with integer variables "
            f"({found[Feature.INTEGER_FOLLOWER]})"
        )
    priced = problem.duals.columns[np.isin(problem.rows.owner[problem.duals.rows], integer)]
    if len(priced):
        names = listing(columns.names[j] for j in priced)
        return f"a Dual ({names}) of an integer follower, which has no multipliers"
    if problem.expressions or all(each.hessian is None for each in problem.followers):
        return ""
    if key := found.get(Feature.NONCONVEX_FOLLOWER):
        return f"{Feature.NONCONVEX_FOLLOWER.value} ({key})"
    curved = own_part(problem, own_hessian(problem), columns.owner).indices
    if len(curved := np.unique(curved[np.isin(columns.owner[curved], integer)])):
        names = listing(columns.names[j] for j in curved)
        return f"an integer follower whose objective multiplies its own variables ({names})"
    return ""
