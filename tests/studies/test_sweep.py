import math
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.studies import sweep
from tests import market
from tests.support import values_of


@pytest.fixture
def m():
    """The follower answers y = max(x - 1, 0) / slope, and the leader takes x = cap."""
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=2, mutable=True, within=pyo.Reals)
    m.slope = pyo.Param(initialize=0.01, mutable=True, within=pyo.NonNegativeReals)
    m.weight = pyo.Param(["x", "y"], default=1, mutable=True)
    m.frozen = pyo.Param(initialize=3)
    m.x = pyo.Var(bounds=(0, m.cap), initialize=0.5)
    m.f = f = bm.Follower()
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=f.y)
    f.link = pyo.Constraint(rule=lambda f: f.y >= (m.x - 1) / m.slope)
    m.profit = pyo.Objective(expr=m.weight["x"] * m.x + m.weight["y"] * f.y, sense=pyo.maximize)
    return m


def test_one_row_a_value_and_the_model_as_it_was(m):
    before = values_of(m)
    table = sweep(m, m.cap, (v for v in (3, 1, -1)), variables=[m.x, "f.y"])
    assert table["value"].tolist() == [3, 1, -1]
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible"]
    assert table["objective"].tolist() == pytest.approx([203, 1, math.nan], nan_ok=True)
    assert table["f.y"].tolist() == pytest.approx([200, 0, math.nan], nan_ok=True)
    assert (m.cap.value, values_of(m)) == (2, before)


@pytest.mark.slow
def test_jobs_and_executor_give_the_same(m):
    with ThreadPoolExecutor(2) as executor:
        for where in ({"jobs": 2}, {"executor": executor}):
            table = sweep(m, "cap", [2, 3, 4], bm.BigM(250), **where)
            assert table["objective"].tolist() == pytest.approx([102, 203, 253.5])


def test_an_indexed_param_and_one_of_its_entries(m):
    assert sweep(m, m.weight, [2, {"y": 3}])["objective"].tolist() == pytest.approx([204, 302])
    assert sweep(m, m.weight["x"], [5])["objective"].tolist() == pytest.approx([110])
    assert m.weight.extract_values() == {"x": 1, "y": 1}


def test_a_value_that_breaks_the_model_fills_its_own_row(m):
    table = sweep(m, m.slope, [0, 0.5])
    assert table["termination"].tolist() == ["failed", "completed"]
    assert "f.link" in table["message"][0]
    assert table["objective"][1] == pytest.approx(4)


def test_a_param_without_a_value_is_left_without(m):
    m.spare = pyo.Param(mutable=True, within=pyo.NonNegativeReals)
    m.x.setub(m.spare)
    assert sweep(m, m.spare, [3])["objective"].tolist() == pytest.approx([203])
    assert m.spare(exception=False) is None


def test_a_variable_keeps_clear_of_the_other_columns(m):
    m.gap = pyo.Var(initialize=7)
    m.gap.fix()
    row = sweep(m, m.cap, [2], variables=m.gap).iloc[0]
    assert (row["gap"], row["gap #2"]) == (0, 7)


def test_bad_input_is_named_and_leaves_the_params_alone(m):
    for param, values, words in [
        (m.frozen, [1], "mutable=True"),
        (3, [1], "mutable=True"),
        (m.x, [1], "'x' is not a Param"),
        ("caps", [1], "'caps'"),
        ((other := m.clone()).cap, [1], "not a Param of model"),
        (m.cap, [], "at least one"),
        (m.cap, 3, "list"),
        (m.cap, [1, "two"], "'two'"),
        (m.slope, [1, -1], "'slope' cannot be -1"),
        (m.weight, [{"z": 1}], "no index 'z'"),
    ]:
        with pytest.raises(bm.OptionError, match=words):
            sweep(m, param, values)
    assert (m.cap.value, m.slope.value) == (2, 0.01)
    with pytest.raises(bm.OptionError, match="Pyomo model"):
        sweep(bm.Problem.from_pyomo(other), "cap", [1])


def test_studies_take_the_starts_and_slices_that_a_solve_does():
    """A bid of 40 sells 30 at that price, and 60 at 50, and each unit costs 20."""
    m = market.build()
    m.bonus = pyo.Param(initialize=0, mutable=True)
    m.profit.expr += m.bonus
    options, expected = {"start": {"bid": 40}, "time_limit": 0}, pytest.approx(20 * 30 + 30 * 60)
    for wanted in (m.market.output["ours", :], [m.market.output["ours", :]]):
        row = bm.sweep(m, m.bonus, [0], variables=wanted, **options).iloc[0]
        assert row["objective"] == expected and row.iloc[-3:].tolist() == pytest.approx([0, 30, 60])
    assert bm.compare(m, "sos1", **options)["objective"].item() == expected
