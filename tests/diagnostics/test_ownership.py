"""A variable of the leader that looks like a follower's, and the models that only resemble one."""

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.diagnostics.slips import found, lines, run, solved, sound, utility

GAS_COSTS = {
    "plain": lambda m: 60 * m.gas,
    "taxed": lambda m: (60 + 0.4 * m.tax) * m.gas,
    "square": lambda m: 60 * m.gas + 0.1 * m.gas**2,
}


@pytest.mark.parametrize("gas_cost", GAS_COSTS)
@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("balance", ["==", ">="])
def test_a_cost_that_the_follower_cannot_affect(balance, maximise, gas_cost):
    options = {"balance": balance, "maximise": maximise, "gas_cost": GAS_COSTS[gas_cost]}
    wrong = solved(utility(**options))
    (warning,) = wrong.warnings
    assert "'gas'" in warning and "'utility.balance'" in warning
    assert wrong.objective == pytest.approx(40)
    right = solved(utility(*lines(warning), **options))
    assert (right.objective, right.warnings) == (pytest.approx(100), ())


@pytest.mark.parametrize("balance", ["==", ">="])
def test_a_nonlinear_cost(balance):
    options = {"balance": balance, "gas_cost": lambda m: 60 * m.gas + pyo.exp(m.gas / 50)}
    (warning,) = found(utility(**options))
    assert "'gas'" in warning
    assert found(sound(**options)) == ()


def test_the_remedy_keeps_the_variables_already_listed():
    m = utility("m.oil = pyo.Var(['a', 'b']); m.utility = bm.Follower(variables=m.oil['a'])")
    m.other = pyo.Constraint(expr=m.oil["b"] == 0)
    assert "m.utility = bm.Follower(variables=[m.oil['a'], m.gas])" in lines(found(m)[0])


def test_what_a_submodel_calls_fixed_is_meant_to_be_the_leaders():
    assert found(utility("m.utility = bm.SubModel(fixed=[m.tax, m.gas])")) == ()


def plants(declare=()):
    m = pyo.ConcreteModel()
    m.tax = pyo.Var(bounds=(0, 15))
    m.plant = bm.Follower(["north", "south"])
    for line in declare:
        run(line.replace("...", "bounds=(0, 100)"), m)
    if not declare:
        m.gas = pyo.Var(["north", "south"], bounds=(0, 100))
    gas = {k: f.gas if declare else m.gas[k] for k, f in m.plant.items()}
    for k, f in m.plant.items():
        f.coal = pyo.Var(bounds=(0, 100))
        f.balance = pyo.Constraint(expr=f.coal + gas[k] == 100)
        f.cost = pyo.Objective(expr=(30 + m.tax) * f.coal + 60 * gas[k])
    m.emitted = pyo.Objective(expr=sum(f.coal + 0.4 * gas[k] for k, f in m.plant.items()))
    return m


def test_several_followers_draw_one_warning():
    (warning,) = found(plants())
    (line,) = lines(warning)
    result = solved(plants([line, line.replace("north", "south")]))
    assert (result.objective, result.warnings) == (pytest.approx(200), ())


@pytest.mark.parametrize("bounds", [(None, None), (0, None), (0, 1000)])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_total_without_a_cost(bounds, nonlinear):
    m = sound()
    m.total = pyo.Var([1, 2], bounds=(bounds[0], None) if nonlinear else bounds)
    coal = m.utility.coal**2 / 100 if nonlinear else m.utility.coal
    m.utility.adds = pyo.Constraint([1, 2], rule=lambda _, k: m.total[k] == k * coal + 0.4 * m.gas)
    m.emitted.expr = sum(m.total.values())
    (warning,) = found(m)
    assert "'total'" in warning and "merely defines" in warning


def shop():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.f = f = bm.Follower()
    f.y = pyo.Var([1, 2], bounds=(0, 10))
    return m, f


def test_an_epigraph_variable():
    m, f = shop()
    m.worst = pyo.Var()
    f.above = pyo.Constraint([1, 2], rule=lambda f, k: m.worst >= f.y[k] - k * m.x)
    f.goal, m.goal = pyo.Objective(expr=m.worst), pyo.Objective(expr=m.x + m.worst)
    assert ["'worst'" in warning for warning in found(m)] == [True]


def test_a_product_that_competes_for_a_resource():
    m, f = shop()
    m.chairs = pyo.Var(bounds=(0, 10))
    f.wood = pyo.Constraint(expr=f.y[1] + f.y[2] + 2 * m.chairs <= 8 + m.x)
    f.goal = pyo.Objective(expr=f.y[1] + 2 * f.y[2] + 5 * m.chairs, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=m.x + m.chairs)
    assert ["'chairs'" in warning for warning in found(m)] == [True]


@pytest.mark.parametrize("bounds", [(5, 15), (0, 20), (0, None)])
@pytest.mark.parametrize("taxed", [False, True])
def test_a_demand_that_the_leader_sets(bounds, taxed):
    m, f = shop()
    m.demand = pyo.Var(bounds=bounds)
    f.balance = pyo.Constraint(expr=f.y[1] + f.y[2] == m.demand)
    f.goal = pyo.Objective(expr=(1 + m.x if taxed else 1) * f.y[1] + 3 * f.y[2])
    m.goal = pyo.Objective(expr=m.x + f.y[2] - m.demand)
    assert found(m) == ()


@pytest.mark.parametrize("cost", [0, 2])
@pytest.mark.parametrize("cap", [5, None])
def test_a_quantity_bid(cost, cap):
    m, f = shop()
    m.bid = pyo.Var(bounds=(0, cap))
    f.balance = pyo.Constraint(expr=f.y[1] + f.y[2] + m.bid - m.x == 12)
    f.goal = pyo.Objective(expr=f.y[1] + 3 * f.y[2] + cost * m.bid)
    m.price = bm.Dual(f.balance)
    m.goal = pyo.Objective(expr=m.price * (m.bid - m.x), sense=pyo.maximize)
    assert found(m) == ()


def test_a_capacity_that_the_follower_pays_for_and_a_copy_of_a_decision():
    m, f = shop()
    m.size, m.free, f.copy = pyo.Var(bounds=(0, 9)), pyo.Var(), pyo.Var()
    f.room = pyo.Constraint(expr=f.y[1] + f.y[2] <= m.size)
    f.same = pyo.Constraint(expr=f.copy == m.free)
    f.goal = pyo.Objective(expr=(m.x - 3) * f.y[1] - f.y[2] + 2 * m.size)
    m.goal = pyo.Objective(expr=m.size - f.y[1] + f.copy**2)
    assert found(m) == ()
