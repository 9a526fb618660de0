"""Bilevel feasibility: is a point in the inducible region? Bard (1998), section 5.1.

It is if it satisfies every row, bound and integrality, and `y` is in `argmin f(x, .)`. A checked
point and a bound then decide which status may be claimed.
"""

import math
from typing import NamedTuple

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.linear import check_linear
from bilevel_milp.checks.nonlinear.point import check_nonlinear
from bilevel_milp.engine import Context, Settings
from bilevel_milp.problem import Problem
from bilevel_milp.result import Check, Status


class Checked(NamedTuple):
    """`duals` has each row's multiplier in its follower's minimised problem, or NaN."""

    point: Floats
    check: Check
    duals: Floats


def check_point(problem: Problem, point: Floats, context: Context) -> Checked:
    check = check_linear if problem.expressions is None else check_nonlinear
    return Checked(point, *check(problem, point, context))


def claim(objective: float, bound: float, terms: float, settings: Settings) -> tuple[Status, float]:
    """The status and bound for a checked, minimised `objective` whose terms add up to `terms`."""
    if objective == -math.inf:
        return Status.UNBOUNDED, objective
    if objective == math.inf:
        return Status.INFEASIBLE if bound == math.inf else Status.UNKNOWN, bound
    noise = tolerances.ROUNDING * max(terms, abs(objective))
    if abs(objective - bound) <= noise:
        return Status.OPTIMAL, objective
    if bound - objective > settings.allowed_gap(objective) + tolerances.CHECK * terms + noise:
        return Status.FEASIBLE, -math.inf  # The point refutes the bound.
    closed = objective - bound <= settings.allowed_gap(objective) + noise
    return Status.OPTIMAL if closed else Status.FEASIBLE, min(bound, objective)
