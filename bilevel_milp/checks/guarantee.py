"""The check of a pessimistic answer: its value must be `max F(x, y)` over the optimal `y`."""

from contextlib import suppress

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.face import UndecidedError
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.responses import Responses
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.problem import Problem
from bilevel_milp.result import Check


def with_worst_response(problem: Problem, point: Floats, context: Context) -> Floats:
    """The point's decision with the optimal response that is worst for the leader, if one is."""
    responses = Responses(problem, FeasibilityTest.of(problem), point, context)
    if responses.verdict is Verdict.OPTIMAL:
        with suppress(UndecidedError):
            if (worst := responses.lowest(-problem.leader.cost)) is not None:
                return worst
    return point


def guarantees(problem: Problem, point: Floats, check: Check) -> bool:
    """Whether no optimal response breaks a leader's row, or is worse than the point's own."""
    if not check.coupling_safe or check.worst_case is None:
        return False
    leader = problem.leader
    noise = tolerances.ZERO * leader.terms(point)
    return bool(leader.sign * check.worst_case <= leader.at(point) + noise + tolerances.NEGLIGIBLE)
