"""A result's values on a component's index. The numbers are those of tests/market.py."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests import market
from tests.support import example


@pytest.fixture(scope="module")
def solved():
    m = market.build()
    return m, bm.solve(m, load_solutions=False)


def test_several_sets_unstack(solved):
    m, result = solved
    table = result.values(m.market.output).unstack("plants")
    assert isinstance(table.index, pd.DatetimeIndex) and table.index.name == "hours"
    assert table["ours"].tolist() == pytest.approx([0, 30, 60])


def test_duals_expressions_slices_and_scalars(solved):
    m, result = solved
    prices = dict(zip(market.HOURS, (5, 50, 50), strict=True))
    assert result.values(m.price).to_dict() == pytest.approx(prices)
    assert result.duals(m.market.balance).to_dict() == pytest.approx(prices)
    assert result.values(m.margin).tolist() == pytest.approx([0, 900, 1800])
    assert result.values(m.market.output["gas", :]).tolist() == pytest.approx([0, 0, 30])
    assert result.values(m.profit) == pytest.approx(market.BEST)
    assert m.bid[market.HOURS[0]].value is None


def test_blocks_tuples_and_fixed_members():
    m = pyo.ConcreteModel()
    m.arcs = pyo.Set(initialize=[("a", "b"), ("b", "c")])
    m.size = pyo.Var(m.arcs, bounds=(0, 2))
    m.size["b", "c"].fix(5)

    def fill(f, k):
        f.flow = pyo.Var(m.arcs)
        f.room = pyo.Constraint(m.arcs, rule=lambda f, i, j: f.flow[i, j] <= m.size[i, j])
        f.gain = pyo.Objective(expr=k * sum(f.flow.values()), sense=pyo.maximize)

    m.f = bm.Follower([1, 2], rule=fill)
    m.total = pyo.Objective(expr=sum(m.f[:].flow["a", "b"]), sense=pyo.maximize)
    result = bm.solve(m)
    assert result.values(m.size).to_dict() == {("a", "b"): 2, ("b", "c"): 5}
    assert result.values(m.f[:].flow[:, :])[2, "b", "c"] == pytest.approx(5)
    assert result.duals(m.f[:].room["a", "b"]).to_dict() == pytest.approx({1: 1, 2: 2})


def test_mistakes(solved):
    m, result = solved
    with pytest.raises(bm.OptionError, match="use duals"):
        result.values(m.market.balance)
    with pytest.raises(bm.OptionError, match="use values"):
        result.duals(m.price)
    with pytest.raises(bm.OptionError, match=r"result\.variables"):
        result.values("bid")
    with pytest.raises(bm.ModelError, match=r"no variable 'shop\.order'"):
        result.values((other := example("wholesale")).shop.order)
    other.cap = pyo.Constraint(expr=other.price <= 90)
    with pytest.raises(bm.OptionError, match="constraint of the leader"):
        bm.solve(other).duals(other.cap)
    with pytest.raises(bm.ModelError, match="no point"):
        bm.solve(full := market.build(load=(0, 0, 999))).values(full.bid)


def test_later_changes_to_the_model_do_not_reach_a_result(tmp_path):
    """At a price of 50 the shop orders 25, and a cost of 20 leaves 750."""
    m = example("wholesale")
    m.cost = pyo.Param([1], default=20, mutable=True)
    m.label, m.unset = (
        pyo.Param(initialize="a", within=pyo.Any, mutable=True),
        pyo.Param(mutable=True),
    )
    m.margin = pyo.Expression(expr=m.price - m.cost[1])
    m.profit.expr = m.margin * m.shop.order
    m.price.fix(50)
    (solved := bm.solve(m)).save(tmp_path / "a.json")
    m.price.fix(70)
    m.cost[1] = 0
    for result in (solved, bm.load(tmp_path / "a.json")):
        found = [result.values(each) for each in (m.price, m.cost[1], m.margin, m.profit)]
        assert found == pytest.approx([50, 20, 30, 750])
    m.price.unfix()
    assert solved.values(m.price) == 50
    assert bm.respond(m, solved).objective == pytest.approx(50 * 25)
    assert bm.solve(m, start=solved, time_limit=0).objective == pytest.approx(50 * 25)


def test_an_undefined_member_and_a_set_without_a_name():
    m = example("wholesale")
    m.price.fix(50)
    result = bm.solve(m)
    gap = m.price - 50
    m.ratio = pyo.Expression(
        range(4), rule=dict(enumerate([1 / gap, pyo.log(gap), (gap - 1) ** 0.5, gap]))
    )
    m.pair = pyo.Expression(["a", "b"], rule=lambda m, _: m.price)
    assert result.values(m.ratio).isna().tolist() == [True, True, True, False]
    assert result.values(m.ratio).index.name is result.values(m.pair).index.name is None
