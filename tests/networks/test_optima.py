"""Pricing, interdiction and design against enumeration, without help from the general search."""

import math

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.networks import design_search, pricing_milp, routes
from bilevel_milp.networks.toll_search import TollSearch
from tests.networks import drawn


@pytest.fixture(autouse=True)
def _unchallenged(monkeypatch):
    monkeypatch.setattr("bilevel_milp.methods.shortest_paths.challenge", lambda *_: None)


def assert_proves(model, expected, kind):
    result = bm.solve(model, "shortest_paths")
    assert f"network {kind}" in result.message and result.sos_sets == 0
    if math.isinf(expected):
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize("seed", range(8))
def test_pricing(seed):
    assert_proves(*drawn.pricing(seed), "pricing")


@pytest.mark.parametrize("few_routes", [0, 40])
@pytest.mark.parametrize("seed", range(8, 16))
def test_the_pricing_milp_alone(seed, few_routes, monkeypatch):
    monkeypatch.setattr(pricing_milp, "_FEW_ROUTES", few_routes)
    for name in ("start", "anneal"):
        monkeypatch.setattr(TollSearch, name, lambda *_: None)
    assert_proves(*drawn.pricing(seed), "pricing")


@pytest.mark.parametrize("seed", range(16, 22))
def test_pricing_with_too_many_routes_to_list(seed, monkeypatch):
    monkeypatch.setattr(routes, "_SOME", 1)
    monkeypatch.setattr(routes, "_MOST", 1)
    model, expected = drawn.pricing(seed)
    result = bm.solve(model, "shortest_paths")
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


@pytest.mark.parametrize("seed", range(12))
def test_interdiction(seed):
    assert_proves(*drawn.interdiction(seed), "interdiction")


@pytest.mark.parametrize("sweeps", [0, 2])
@pytest.mark.parametrize("seed", range(12))
def test_design(seed, sweeps, monkeypatch):
    monkeypatch.setattr(design_search, "_SWEEPS", sweeps)
    assert_proves(*drawn.design(seed, nodes=6, chords=10, trips=3), "design")


def test_the_greatest_tolls_are_tried_before_any_path_is_listed(monkeypatch):
    """Both roads are tolled, so the driver pays the cap of 7 on the shorter."""
    monkeypatch.setattr("bilevel_milp.networks.pricing.some_routes", None)
    m = pyo.ConcreteModel()
    m.toll, m.driver = pyo.Var(range(2), bounds=(0, 7)), (f := bm.Follower())
    f.flow = pyo.Var(range(2), within=pyo.NonNegativeReals)
    f.trip = pyo.Constraint(expr=sum(f.flow.values()) == 1)
    f.cost = pyo.Objective(expr=sum((1 + a + m.toll[a]) * f.flow[a] for a in f.flow))
    m.revenue = pyo.Objective(expr=pyo.sum_product(m.toll, f.flow), sense=pyo.maximize)
    result = bm.solve(m, "shortest_paths")
    assert (result.status, result.objective) == ("optimal", 7)
