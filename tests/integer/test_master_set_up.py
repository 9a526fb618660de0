"""The master problem is built only where it is needed, and within the time limit."""

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.presolve.high_point import HighPoint


def priced(is_product):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(within=pyo.Integers, bounds=(0, 3)), (f := bm.Follower())
    f.y = pyo.Var(within=pyo.Binary)
    f.row = pyo.Constraint(expr=f.y <= m.x)
    f.cost = pyo.Objective(expr=(m.x * is_product - 2) * f.y)
    m.cost = pyo.Objective(expr=m.x - 3 * f.y)
    return m


@pytest.fixture
def builds(monkeypatch):
    """The seconds that were left at each."""
    seen, apply = [], HighPoint.apply

    def watched(self, problem, context):
        seen.append(context.seconds_left())
        return apply(self, problem, context)

    monkeypatch.setattr(HighPoint, "apply", watched)
    return seen


def test_a_linear_problem_is_accepted_without_it(builds):
    assert bm.BranchAndCut().refusal(bm.Problem.from_pyomo(priced(0))) is None and not builds


@pytest.mark.parametrize("response", ["optimistic", "pessimistic"])
def test_it_keeps_the_deadline(builds, response):
    result = bm.solve(priced(1), "branch_and_cut", response=response, time_limit=100)
    assert result.objective == pytest.approx(-2) and builds and max(builds) <= 100
