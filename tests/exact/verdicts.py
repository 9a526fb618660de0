"""Hold what the package claims against the oracle."""

from dataclasses import dataclass
from fractions import Fraction
from math import floor, inf, isclose, log10

import bilevel_milp as bm
from tests.exact.families import FAMILIES, draw
from tests.exact.oracle import optimum, ties
from tests.exact.polyhedron import Undecided
from tests.exact.routes import ROUTES

TOLERANCE = 1e-4  # Relative, and absolute for values below one.

# A method that promises no proof, such as a heuristic, leaves a true answer `UNPROVED`.
RIGHT, UNPROVED, GAVE_UP, FALSE = "right", "unproved", "gave up", "false"


@dataclass(frozen=True)
class Verdict:
    problem: str
    route: str
    outcome: str
    reason: str

    def __str__(self):
        return f"{self.problem} [{self.route}] {self.outcome}: {self.reason}"


def same(a, b):
    return isclose(a, b, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def less(a, b):
    return a < b and not same(a, b)


def verdicts(family, seed, number):
    """One for each route of the family that takes this problem."""
    statement = draw(family, seed, number)
    truth, problem = optimum(statement), f"{family} {seed} {number}"
    for route in (route for key in FAMILIES[family].routes for route in ROUTES[key]):
        try:
            claim = route.solve(statement)
        except Exception as error:
            if not (route.may_refuse and isinstance(error, bm.UnsupportedError)):
                yield Verdict(problem, route.name, GAVE_UP, f"raised {error!r:.200}")
        else:
            yield Verdict(problem, route.name, *judge(statement, truth, claim, route.proves))


def judge(statement, truth, claim, proves=True):
    """The outcome, and the reason for it."""
    sign = statement.leader.sign
    said = (
        f"{claim.status} {claim.objective}, bound {claim.bound}; truly {float(sign * truth.value)}"
    )
    if fault := false_optimum(truth.value, claim, sign) or false_check(statement, claim):
        return FALSE, f"{fault} ({said})"
    if claim.status in ("optimal", "infeasible", "unbounded"):
        return RIGHT, said
    if not truth.attained and claim.objective is not None and same(claim.objective, claim.bound):
        return RIGHT, said
    return GAVE_UP if proves else UNPROVED, said


def false_optimum(least, claim, sign):
    """What is untrue in the status, the objective or the bound, given the least cost."""
    cost = None if claim.objective is None else sign * claim.objective
    if {"infeasible": inf, "unbounded": -inf}.get(claim.status, least) != least:
        return "the status is wrong"
    if cost is not None and less(cost, least):
        return "the point is better than any that is feasible"
    if claim.status == "optimal" and less(least, cost):
        return "the point is not optimal"
    if less(least, sign * claim.bound):
        return "the bound cuts off the optimum"
    return None


def false_check(statement, claim):
    """What is untrue in the check, at the decision that was returned."""
    leader, check = statement.leader, claim.check
    if check is None or claim.objective is None:
        return None
    decision = {
        name: round(value or 0) if name in leader.integers else simple_fraction(value or 0)
        for name, value in claim.decision.items()
    }
    if None in decision.values():
        return None
    try:
        truth = ties(statement, decision)
    except Undecided:
        return None
    if truth is None:
        discrete = len(leader.integers) == len(decision)
        return "the decision has no optimal response" if discrete else None
    cost = leader.sign * claim.objective
    if claim.status != "unbounded" and (
        less(cost, truth.best_case) or less(truth.worst_case, cost)
    ):
        return "no optimal response to the decision gives this objective"
    for name in ("best_case", "worst_case"):
        said, true = getattr(check, name), leader.sign * getattr(truth, name)
        if said is not None and not same(said, true):
            return f"{name} is {float(true)}, not {said}"
    if check.coupling_safe and truth.violation > TOLERANCE:
        return f"coupling_safe is True, but a response breaks a row by {float(truth.violation):.3g}"
    if check.coupling_safe is False and truth.violation <= 0:
        return "coupling_safe is False, but no response breaks a row"
    return None


def simple_fraction(value):
    """The fraction that a float is a rounding of, or None if no simple one is that close.

    Ties exist only at exact decisions, so the check at any other cannot be judged.
    """
    unit = Fraction(10) ** min(0, floor(log10(abs(value) or 1)))
    fraction = (Fraction(value) / unit).limit_denominator(10**4) * unit
    return fraction if isclose(fraction, value, rel_tol=1e-13) and abs(value) < 1e6 else None
