"""A Dual whose sign makes a revenue a loss."""

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.diagnostics.slips import found, lines, solved

ROWS = {
    "supply >= load": -1,
    "load - supply <= 0": -1,
    "load == supply": -1,
    "supply - load >= 0": 1,
    "supply == load": 1,
}
"""The sign of each row's multiplier if the follower minimises: more load costs more."""


def market(row, price="m.price[k]", maximise=False, payoff="(price - 10) * own", sense=-1):
    """In each of two hours, 100 of ours and 80 at 30 serve a load of 150, and more costs 60.

    Bidding 60 sells 70, so the best profit is 2 * (60 - 10) * 70.
    """
    m = pyo.ConcreteModel()
    m.bid = pyo.Var([0, 1], bounds=(0, 100))
    m.market = f = bm.Follower()
    f.own, f.coal = pyo.Var([0, 1], bounds=(0, 100)), pyo.Var([0, 1], bounds=(0, 80))
    f.gas, f.load = pyo.Var([0, 1], bounds=(0, 200)), pyo.Var([0, 1], bounds=(0, 150))
    f.balance = pyo.Constraint(
        [0, 1],
        rule=lambda f, k: eval(row, {"supply": f.own[k] + f.coal[k] + f.gas[k], "load": f.load[k]}),
    )
    cost = sum(
        m.bid[k] * f.own[k] + 30 * f.coal[k] + 60 * f.gas[k] - 500 * f.load[k] for k in m.bid
    )
    f.cost = pyo.Objective(expr=-cost if maximise else cost, sense=-1 if maximise else 1)
    m.price = bm.Dual(f.balance)
    hours = (
        {"price": eval(price, {"m": m, "k": k}), "own": f.own[k], "load": f.load[k], "pyo": pyo}
        for k in m.bid
    )
    m.profit = pyo.Objective(expr=sum(eval(payoff, names) for names in hours), sense=sense)
    return m


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("maximise", [False, True])
def test_each_convention(row, maximise):
    positive = (ROWS[row] > 0) != maximise
    wrong, right = ("-m.price[k]", "m.price[k]") if positive else ("m.price[k]", "-m.price[k]")
    (warning,) = found(market(row, wrong, maximise))
    assert "The Dual 'price'" in warning and lines(warning)[-2:] == [right, wrong]
    result = solved(market(row, right, maximise))
    assert (result.objective, result.warnings) == (pytest.approx(7000), ())


@pytest.mark.parametrize(
    ("payoff", "sense"),
    [
        ("price * own", -1),
        ("(10 - price) * own", 1),
        ("price * own - own**2", -1),
        ("price * own - pyo.exp(own)", -1),
        ("price * (own - load)", -1),
        ("70 * price", -1),
    ],
)
def test_other_ways_to_write_the_revenue(payoff, sense):
    options = {"payoff": payoff, "sense": sense}
    assert len(found(market("supply >= load", **options))) == 1
    assert found(market("supply >= load", "-m.price[k]", **options)) == ()


def test_a_revenue_that_a_row_defines():
    for price, count in (("m.price[k]", 1), ("-m.price[k]", 0)):
        m = market("supply >= load", price)
        m.revenue = pyo.Var()
        m.defines = pyo.Constraint(expr=m.revenue == m.profit.expr)
        m.profit.expr = m.revenue
        assert len(found(m)) == count


def test_the_dual_of_an_upper_limit():
    m = market("supply - load >= 0")
    m.market.limit = pyo.Constraint(expr=m.market.coal[0] <= 50)
    m.rent = bm.Dual(m.market.limit)
    profit, m.profit.expr = m.profit.expr, m.rent * m.market.coal[0]
    assert ["'rent' can never be positive" in warning for warning in found(m)] == [True]
    m.profit.expr = profit + m.rent * m.market.coal[0]  # Now it is a charge.
    assert found(m) == ()


@pytest.mark.parametrize(
    ("payoff", "sense"),
    [
        ("price * load", 1),
        ("price * own", 1),
        ("(90 - price) * load", -1),
        ("90 * load - price * own", -1),
    ],
)
@pytest.mark.parametrize("row", ["supply >= load", "supply - load >= 0"])
def test_payments_are_no_slips(row, payoff, sense):
    assert found(market(row, f"{ROWS[row]} * m.price[k]", payoff=payoff, sense=sense)) == ()
