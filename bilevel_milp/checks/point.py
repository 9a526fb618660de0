"""The check of one point: is it in the inducible region? Bard (1998), section 5.1.

It is if it satisfies every row, bound and integrality, and each follower's part of it is optimal
for that follower's problem at the point's decision.
"""

from __future__ import annotations

from typing import NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.linear import check_linear
from bilevel_milp.checks.nonlinear.point import check_nonlinear
from bilevel_milp.engine.context import Context
from bilevel_milp.problem import Problem
from bilevel_milp.result import Check


class Checked(NamedTuple):
    """`duals` has each row's multiplier in its follower's minimised problem, or NaN."""

    point: Floats
    check: Check
    duals: Floats


def check_point(problem: Problem, point: Floats, context: Context) -> Checked:
    check = check_linear if problem.expressions is None else check_nonlinear
    return Checked(point, *check(problem, point, context))
