"""What is taken for a shortest-path problem, and what is left to the general methods."""

import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm


def two_roads():
    """From node 0 to 2: directly for 9, or by way of node 1 for 2 + 3 and a toll."""
    m = pyo.ConcreteModel()
    m.toll, m.driver = pyo.Var(bounds=(0, None)), bm.Follower()
    f = m.driver
    f.direct, f.first, f.second = (pyo.Var(bounds=(0, None)) for _ in range(3))
    f.leaves = pyo.Constraint(expr=f.direct + f.first == 2)
    f.passes = pyo.Constraint(expr=f.first == f.second)
    f.cost = pyo.Objective(expr=9 * f.direct + (2 + m.toll) * f.first + 3 * f.second)
    m.revenue = pyo.Objective(expr=m.toll * f.first, sense=pyo.maximize)
    return m


def test_the_toll_is_what_the_road_saves():
    result = bm.solve(two_roads(), "shortest_paths")
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * (9 - 5)))


MISFITS = {
    "a capacity": lambda m, f: f.first.setub(1.5),
    "a least flow": lambda m, f: f.first.setlb(0.5),
    "a capacity as a row": lambda m, f: f.add_component("c", pyo.Constraint(expr=2 * f.first <= 3)),
    "a shared row": lambda m, f: f.add_component("c", pyo.Constraint(expr=f.first + f.second <= 3)),
    "a loss": lambda m, f: f.passes.set_value(0.9 * f.first == f.second),
    "two destinations": lambda m, f: f.passes.set_value(f.first == f.second + 1),
    "an elastic demand": lambda m, f: f.leaves.set_value(f.direct + f.first == 2 - m.toll / 9),
    "a coupling row": lambda m, f: m.add_component("c", pyo.Constraint(expr=f.direct >= 1)),
    "a negative length": lambda m, f: f.cost.set_value(f.cost.expr - 4 * f.second),
    "a subsidy": lambda m, f: m.toll.setlb(-3),
    "congestion": lambda m, f: f.cost.set_value(f.cost.expr + f.first**2),
    "another aim": lambda m, f: m.revenue.set_value(m.revenue.expr + 5 * f.direct),
    "no way around": lambda m, f: f.direct.fix(0),
}


@pytest.mark.parametrize("change", MISFITS.values(), ids=MISFITS)
def test_a_misfit_is_refused(change):
    change(m := two_roads(), m.driver)
    with pytest.raises(bm.UnsupportedError, match="'shortest_paths' cannot handle"):
        bm.solve(m, "shortest_paths")


def test_a_leader_without_a_decision_is_infeasible():
    m = two_roads()
    m.other = pyo.Var(bounds=(0, 1))
    m.policy = pyo.Constraint(expr=m.toll + m.other <= -1)
    assert bm.solve(m, "shortest_paths").status == "infeasible"


def test_auto_takes_it_and_agrees_with_the_general_search():
    build = runpy.run_path(str(Path(__file__).parents[2] / "models/tolls.py"))["build"]
    result, general = bm.solve(build(5, 4)), bm.solve(build(5, 4), "sos1")
    assert (result.method, result.status) == ("shortest_paths", "optimal")
    assert result.objective == pytest.approx(general.objective)
