"""Variables of the leader that are used nowhere, or that reach no follower."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import bilevel_milp as bm
from bilevel_milp.modeling.diagnostics.mentions import leaves, statements
from tests.diagnostics.slips import found, solved, sound


def seller(offer):
    """A buyer of 5 units has a rival at 7, so the best revenue is 35."""
    m = pyo.ConcreteModel()
    m.bid = pyo.Var(bounds=(0, 9), initialize=3)
    m.offer = pyo.Param([1], initialize=1, mutable=True)
    m.offer[1] = m.bid
    m.buyer = f = bm.Follower()
    f.ours = pyo.Var(bounds=(0, 5))
    f.bill = pyo.Objective(expr=offer(m) * f.ours + 7 * (5 - f.ours))
    m.revenue = pyo.Objective(expr=m.bid * f.ours, sense=pyo.maximize)
    return m


def test_a_bid_that_only_the_leader_sees():
    (warning,) = found(seller(lambda m: m.offer[1]))
    assert "No variable of the leader reaches" in warning and "`m.bid`" in warning
    result = solved(seller(lambda m: m.bid))
    assert (result.objective, result.warnings) == (pytest.approx(35), ())


def test_a_nonlinear_term_in_the_bid_alone_does_not_reach():
    m = seller(lambda m: m.offer[1])
    m.buyer.bill.expr += pyo.exp(m.bid) + pyo.exp(m.buyer.ours)
    assert len(found(m)) == 1
    m.buyer.bill.expr += pyo.exp(m.bid + m.buyer.ours)
    assert found(m) == ()


def test_a_follower_may_ignore_a_variable_that_it_pays_for():
    m = seller(lambda m: m.offer[1])
    m.buyer.bill.expr += m.bid
    m.revenue.expr = m.bid + m.buyer.ours
    assert found(m) == ()


def test_an_unused_indexed_variable_draws_one_warning():
    m = sound()
    m.spare = pyo.Var(range(50))
    (warning,) = found(m)
    assert "'spare' is in no constraint" in warning


def test_an_unused_member_counts_only_if_a_param_holds_its_value():
    m = sound()
    m.bid = pyo.Var([1, 2], initialize=4)
    m.row = pyo.Constraint(expr=m.bid[1] <= m.tax)
    assert found(m) == ()
    m.offer = pyo.Param([2], mutable=True)
    m.offer[2] = m.bid[2]
    assert ["'bid[2]'" in warning for warning in found(m)] == [True]


def test_a_zero_coefficient_a_deactivated_row_and_a_fixed_decision_are_deliberate():
    m = seller(lambda m: m.offer[1] * m.bid)
    m.offer[1] = 0
    m.extra = pyo.Var()
    m.row = pyo.Constraint(expr=m.extra <= 1)
    m.row.deactivate()
    assert found(m) == ()
    m.offer[1] = 1
    m.row.activate()
    m.bid.fix(3)
    assert found(m) == ()


def test_every_kind_of_component_counts_as_a_use():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(0, 2))
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 1))
    m.either = Disjunction(expr=[[m.x[2] <= 0], [m.x[2] >= 1]])
    m.set = pyo.SOSConstraint(var=m.x, index=[3], sos=1)
    m.curve = pyo.Piecewise(m.x[4], m.x[5], pw_pts=[0, 1, 2], f_rule=[0, 3, 1], pw_constr_type="EQ")
    assert leaves(e for _, each in statements(m) for e in each).keys() >= set(map(id, m.x.values()))
