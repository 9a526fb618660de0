"""Objective variables that equalities define."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.forms.brute_force import assert_optimum, dot


@pytest.mark.parametrize("seed", range(8))
def test_against_the_closed_form(seed):
    """Each y tracks a line in x within its bounds. The objectives are defined in several steps."""
    random = np.random.default_rng(seed)
    lines, weights = random.integers(-2, 3, (3, 2)), random.integers(1, 5, 3)
    cost, sense = random.integers(-3, 4, 3), (pyo.minimize, pyo.maximize)[seed % 2]
    m = pyo.ConcreteModel()
    m.x, m.total = pyo.Var(within=pyo.Integers, bounds=(0, 4)), pyo.Var()
    m.follower = f = bm.Follower()
    f.y, f.miss = pyo.Var(range(3), bounds=(-1, 3)), pyo.Var(range(3), within=pyo.NonNegativeReals)
    f.total = pyo.Var()
    f.each = pyo.Constraint(
        range(3), rule=lambda f, i: 2 * f.miss[i] == (f.y[i] - dot(lines[i], (1, m.x))) ** 2
    )
    f.summed = pyo.Constraint(expr=int(sense) * f.total - dot(weights, f.miss.values()) == 1)
    f.cost = pyo.Objective(expr=f.total, sense=sense)
    m.summed = pyo.Constraint(expr=m.total == dot(cost, f.y.values()) + (m.x - 2) ** 2)
    m.cost = pyo.Objective(expr=m.total)

    expected = min(cost @ np.clip(lines @ (1, x), -1, 3) + (x - 2) ** 2 for x in range(5))
    result = assert_optimum(m, expected, single_level=False)
    assert result.method == "sos1" and result.check.unique_response
    misses = np.clip(aims := lines @ (1, m.x.value), -1, 3) - aims
    assert f.total.value == pytest.approx(int(sense) * (1 + weights @ misses**2 / 2))
    assert result.follower_objectives["follower"] == pytest.approx(f.total.value)
    duals = int(sense) * result.constraints["dual"].dropna()
    assert duals.tolist() == pytest.approx([*weights / 2, 1])
    assert "follower.summed" in bm.check(m, {"follower.total": f.total.value + 1}).message


def toll(most=None):
    """Two units pay the toll, or take a detour at 5."""
    m = pyo.ConcreteModel()
    m.toll, m.loss = pyo.Var(bounds=(0, 9)), pyo.Var()
    m.follower = f = bm.Follower()
    f.y, f.paid = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, most))
    f.bill = pyo.Constraint(expr=f.paid == m.toll * f.y + 5 * (2 - f.y))
    f.cost = pyo.Objective(expr=f.paid)
    m.books = pyo.Constraint(expr=m.loss == -m.toll * f.y)
    m.cost = pyo.Objective(expr=m.loss)
    return m


def test_price_times_quantity_in_a_definition():
    result = assert_optimum(toll(), -10)
    assert result.method == "sos1" and result.check.worst_case == pytest.approx(0)
    assert result.check.alternative.to_dict() == pytest.approx(
        {"follower.y": 0, "follower.paid": 10}
    )


def test_a_bound_on_the_variable_is_kept():
    pytest.importorskip("pyscipopt")
    assert bm.solve(toll(most=7)).objective == pytest.approx(-7, abs=1e-5)


def test_a_rival_takes_the_variable_as_given():
    """If `a.paid` were replaced in b's objective, b would see its own effect on it and take 1."""
    pytest.importorskip("pyscipopt")
    m = pyo.ConcreteModel()
    m.a, m.b = bm.Follower(), bm.Follower()
    m.a.y, m.a.paid, m.b.y = pyo.Var(bounds=(1, 2)), pyo.Var(), pyo.Var(bounds=(1, 5))
    m.a.bill = pyo.Constraint(expr=m.a.paid == m.a.y * m.b.y)
    m.a.cost = pyo.Objective(expr=m.a.paid)
    m.b.cost = pyo.Objective(expr=(m.b.y - 3) ** 2 + 10 * m.a.paid)
    m.cost = pyo.Objective(expr=m.b.y)
    assert bm.solve(m).objective == pytest.approx(3, abs=1e-5)
