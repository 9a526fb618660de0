"""The comparison must notice each kind of false claim, or a clean run would mean nothing."""

from dataclasses import replace
from fractions import Fraction
from math import inf
from types import SimpleNamespace

import pytest

from tests.exact.oracle import optimum
from tests.exact.routes import Claim
from tests.exact.statement import Statement
from tests.exact.verdicts import FALSE, GAVE_UP, RIGHT, judge, simple_fraction

CHECK = {"best_case": 5, "worst_case": 2, "coupling_safe": False}
TRUE = Claim("optimal", 4, 4, SimpleNamespace(**CHECK), {"x": 2.0})


def outcome(claim):
    """The follower takes any `y` up to 3, and the leader may count on at most 2."""
    statement = Statement()
    x, y = statement.leader.variable("x", 0, 2), statement.follower().variable("y", 0, 3)
    statement.leader.require(y <= 2)
    statement.leader.maximise(x + y)
    return judge(statement, optimum(statement), claim)[0]


def test_true_claims():
    assert outcome(TRUE) == RIGHT
    assert outcome(replace(TRUE, status="feasible", objective=3, bound=inf)) == GAVE_UP


@pytest.mark.parametrize(
    "change",
    [
        {"status": "infeasible", "objective": None},
        {"status": "unbounded", "bound": inf},
        {"objective": 3.99},
        {"status": "feasible", "objective": 4.01, "bound": inf},
        {"status": "unknown", "objective": None, "bound": 3.99},
        {"status": "feasible", "objective": 1},
        {"check": SimpleNamespace(**CHECK | {"worst_case": 2.01})},
        {"check": SimpleNamespace(**CHECK | {"best_case": inf})},
        {"check": SimpleNamespace(**CHECK | {"coupling_safe": True})},
    ],
)
def test_false_claims(change):
    assert outcome(replace(TRUE, **change)) == FALSE


def test_only_a_rounding_is_taken_for_a_simple_fraction():
    assert simple_fraction(0.1 + 0.2) == Fraction(3, 10)
    assert simple_fraction(1e-6 / 7) == Fraction(1, 7 * 10**6)
    assert simple_fraction(0.3 + 1e-9) is None
