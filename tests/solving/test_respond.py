"""`respond`, against values that follow by hand from the merit order in tests/market.py."""

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests import market
from tests.support import example, values_of


def test_the_values_in_the_model_are_the_decision():
    m = market.build()
    m.bid.set_values(dict.fromkeys(market.HOURS, 30))
    result = bm.respond(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 * 30 + 30 * 60))
    assert "for this decision" in result.message
    assert result.values(m.bid).tolist() == [30] * 3 and m.price[market.HOURS[1]].value == 30
    assert not any(v.fixed for v in m.bid.values()) and m.bid[market.HOURS[0]].bounds == (0, 80)
    assert bm.respond(m, bm.solve(m)).objective == pytest.approx(market.BEST)


def test_a_mapping_fixes_only_what_it_names():
    m = market.build()
    result = bm.respond(m, {"bid": {market.HOURS[2]: 70}})
    assert result.objective == pytest.approx(30 * 30) and "leaves" in result.message


def test_a_tie_goes_against_a_pessimist():
    """A bid of 50 ties with gas, which can serve the whole load."""
    m = market.build()
    assert bm.respond(m, {"bid": 50}).objective == pytest.approx(market.BEST)
    result = bm.respond(m, {"bid": 50}, response="pessimistic")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0))
    assert result.values(m.market.output["ours", :]).tolist() == pytest.approx([0, 0, 0])


def test_a_pessimist_gets_the_worst_price():
    """With a load of 100 wind and we are full, and the price lies between our bid and gas."""
    m = market.build(load=(30, 30, 100))
    m.fee = pyo.Var(bounds=(7, 9))
    m.profit.expr -= m.fee
    assert bm.respond(m, {"bid": 25}).objective == pytest.approx(30 * 60 - 7)
    result = bm.respond(m, {"bid": 25}, response="pessimistic")
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 * 60 - 7))


def test_a_pessimists_rows_must_hold_for_every_response():
    m = market.build()
    m.sell = pyo.Constraint(expr=m.market.output["ours", market.HOURS[1]] >= 1)
    assert bm.respond(m, {"bid": 50}).status == "optimal"
    assert bm.respond(m, {"bid": 50}, response="pessimistic").status == "infeasible"
    assert bm.respond(m, {"bid": 49}, response="pessimistic").objective == pytest.approx(2670)


@pytest.mark.parametrize("method", ["auto", "sos1", bm.BigM(1000)])
def test_a_quadratic_follower(method):
    assert bm.respond(
        example("wholesale"), {"price": 50}, method=method
    ).objective == pytest.approx(750)


@pytest.mark.parametrize(("x", "why"), [(9, "no optimal response"), (-1, "'x' is -1")])
def test_an_infeasible_decision_says_nothing_of_others(book, x, why):
    before, result = values_of(book), bm.respond(book, {"x": x})
    assert result.status == "infeasible" and values_of(book) == before
    assert (
        result.message.startswith("Proved infeasible for this decision") and why in result.message
    )


def test_an_objective_variable_follows_the_worst_response():
    """At a toll of 5 the follower is indifferent, and in the worst case it pays nothing."""
    m = pyo.ConcreteModel()
    m.toll, m.revenue, m.f = pyo.Var(bounds=(0, 9)), pyo.Var(), bm.Follower()
    m.f.use = pyo.Var(bounds=(0, 2))
    m.f.cost = pyo.Objective(expr=(m.toll - 5) * m.f.use)
    m.bill = pyo.Constraint(expr=m.revenue == m.toll * m.f.use)
    m.goal = pyo.Objective(expr=m.revenue, sense=pyo.maximize)
    assert bm.respond(m, {"toll": 5}).objective == pytest.approx(10)
    result = bm.respond(m, {"toll": 5}, response="pessimistic")
    assert (result.status, result.objective, m.revenue.value) == ("optimal", 0, 0)


def test_a_problem_takes_a_mapping(book):
    assert bm.respond(bm.Problem.from_pyomo(book), {"x": 3}).objective == pytest.approx(-7)


def test_mistakes():
    m = market.build()
    with pytest.raises(bm.ModelError, match="no value for 'bid"):
        bm.respond(m)
    with pytest.raises(bm.OptionError, match="does not choose 'price"):
        bm.respond(m, {"price": 1})
    with pytest.raises(bm.OptionError, match="no option 'start'"):
        bm.respond(m, {"bid": 1}, start=True)


def test_a_decision_for_fixed_variables_is_refused():
    m = market.build()
    m.bid.fix(10)
    with pytest.raises(bm.OptionError, match=r"'bid\[.*unfix"):
        bm.respond(m, {"bid": 40})
