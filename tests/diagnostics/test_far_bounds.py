"""A solution on a bound that stands for infinity."""

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.diagnostics.slips import lines, run, solved


def captive(bound, index=("New Ross",), as_row=False):
    """The follower copies `x`, and the leader wants it as far from zero as its bound allows."""
    m = pyo.ConcreteModel()
    box = (min(bound, 0), max(bound, 0))
    m.x = pyo.Var(index, bounds=None if as_row else box)
    if as_row:
        m.limit = pyo.Constraint(
            index, rule=lambda m, k: m.x[k] <= bound if bound > 0 else m.x[k] >= bound
        )
    m.f = f = bm.Follower()
    f.y = pyo.Var(index)
    f.row = pyo.Constraint(index, rule=lambda f, k: f.y[k] >= m.x[k])
    f.goal = pyo.Objective(expr=sum(f.y.values()))
    m.goal = pyo.Objective(expr=sum(f.y.values()), sense=-1 if bound > 0 else 1)
    return m


@pytest.mark.parametrize("bound", [1e6, -1e6, 2.5e7, 99_999_999, 2**31 - 1])
@pytest.mark.parametrize("as_row", [False, True])
def test_without_the_bound_the_problem_is_unbounded(bound, as_row):
    (warning,) = solved(m := captive(bound, as_row=as_row)).warnings
    run(*lines(warning), m)
    result = solved(m)
    assert (result.status, result.warnings) == ("unbounded", ())


@pytest.mark.parametrize("bound", [9e5, 1_340_000])
def test_smaller_bounds_and_data_are_real(bound):
    assert solved(captive(bound)).warnings == ()


def test_members_share_a_warning_and_a_problem_gets_no_pyomo_line():
    m = captive(1e9, index=range(9))
    assert [lines(warning) for warning in solved(m).warnings] == [["m.x[0].setub(None)"]]
    assert [lines(warning) for warning in solved(bm.Problem.from_pyomo(m)).warnings] == [[]]
