"""Each cause, with sets that are irreducible by inspection or by SciPy's LP solver."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel_milp as bm
from tests import market
from tests.support import example, values_of


def test_a_load_that_cannot_be_met():
    m, hour = market.build(load=(30, 301, 130)), market.HOURS[1]
    assert "explain(model)" in bm.solve(m).message
    why = bm.explain(m)
    assert why.cause == "follower_infeasible" and "'market'" in str(why)
    full = {f"{m.market.output[g, hour].name} (upper)" for g in market.SIZE}
    assert set(why.constraints) == {m.market.balance[hour].name, *full}


def test_rows_of_both_levels_conflict(book):
    book.far = pyo.Constraint(expr=book.x >= 5)
    why = bm.explain(book)
    assert why.cause == "leader_infeasible"
    assert set(why.constraints) == {"far", "follower.upper_right", "follower.lower_right"}


def test_a_conflict_through_integrality(book):
    book.x.domain = pyo.Integers
    book.low, book.high = pyo.Constraint(expr=book.x >= 2.2), pyo.Constraint(expr=book.x <= 2.8)
    why = bm.explain(book)
    assert (why.cause, why.constraints) == ("leader_infeasible", ("low", "high"))
    assert "integrality" in why.message


def test_no_response_meets_the_leaders_rows():
    """Gas runs at a load of 70 only if we bid 50 or more."""
    m, hour = market.build(), market.HOURS[1]
    m.gas = pyo.Constraint(expr=m.market.output["gas", hour] >= 1)
    m.idle = pyo.Constraint(expr=m.market.output["gas", hour] <= 100)
    assert bm.explain(m).cause is None
    m.bid[hour].setub(45)
    before, why = values_of(m), bm.explain(m)
    assert why.cause == "responses_violate_leader" and values_of(m) == before
    assert why.constraints == ("gas", f"{m.bid[hour].name} (upper)")


def test_only_the_follower_at_fault_is_named():
    """Follower `k` takes `x[k]`, which is at most `k`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=lambda _, k: (0, k))

    def fill(f, k):
        f.y = pyo.Var()
        f.cost = pyo.Objective(expr=(f.y - m.x[k]) ** 2)

    m.f = bm.Follower([1, 2, 3], rule=fill)
    m.wish = pyo.Constraint([1, 2, 3], rule=lambda m, k: m.f[k].y >= (2.5 if k == 2 else 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    why = bm.explain(m)
    assert (why.cause, why.constraints) == ("responses_violate_leader", ("wish[2]", "x[2] (upper)"))
    assert "not proved" not in why.message


def test_a_price_that_never_occurs():
    m = market.build()
    m.price[market.HOURS[0]].setlb(6)  # Wind has room at 5.
    why = bm.explain(m)
    assert why.cause == "responses_violate_leader"
    assert why.constraints == (f"{m.price[market.HOURS[0]].name} (lower)",)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_unbounded_follower_does_not_see_the_leaders_row(book, domain):
    f = book.follower
    f.a, f.b = pyo.Var(within=domain), pyo.Var(within=domain)
    f.link, book.cap = pyo.Constraint(expr=f.a == -2 * f.b), pyo.Constraint(expr=f.a <= 4)
    f.cost.expr -= f.a
    why = bm.explain(book)
    assert why.cause == "follower_unbounded"
    assert why.variables == {"follower.a": 1, "follower.b": -0.5}


def test_a_toll_without_an_alternative():
    m = pyo.ConcreteModel()
    m.toll, m.f = pyo.Var(bounds=(0, None)), bm.Follower()
    m.f.flow = pyo.Var(bounds=(1, 2))
    m.f.cost = pyo.Objective(expr=(1 + m.toll) * m.f.flow)
    m.revenue = pyo.Objective(expr=m.toll * m.f.flow, sense=pyo.maximize)
    assert "explain(model)" in bm.solve(m).message
    why = bm.explain(m)
    assert (why.cause, why.variables) == ("leader_unbounded", {"toll": 1})


def test_nothing_is_claimed_without_a_proof():
    assert bm.explain(example("wholesale")).cause is None
    why = bm.explain(market.build(load=(30, 301, 130)), time_limit=0)
    assert why.cause is None and "time_limit" in why.message


@pytest.mark.parametrize("seed", range(6))
def test_a_set_is_irreducible(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    a, b = random.integers(-4, 5, (14, 4)), random.integers(-9, 2, 14)
    m.x, m.f = pyo.Var(range(2), bounds=(0, 5)), bm.Follower()
    m.f.y = pyo.Var(range(2), bounds=(0, 5))
    z = [*m.x.values(), *m.f.y.values()]
    m.f.row = pyo.Constraint(range(14), rule=lambda _, i: a[i].tolist() @ np.array(z) <= b[i])
    m.f.cost, m.cost = pyo.Objective(expr=z[2]), pyo.Objective(expr=z[0])

    def is_feasible(names):
        lower = [0 if f"{v.name} (lower)" in names else -np.inf for v in z]
        upper = [5 if f"{v.name} (upper)" in names else np.inf for v in z]
        sides = [b[i] if f"f.row[{i}]" in names else np.inf for i in range(14)]
        return milp(
            np.zeros(4), constraints=LinearConstraint(a, ub=sides), bounds=Bounds(lower, upper)
        ).success

    names = set(bm.explain(m).constraints)
    assert not is_feasible(names) and all(is_feasible(names - {name}) for name in names)


def test_a_fixed_decision_is_named():
    """The shop orders 40 only at a price of 20 or less."""
    m = example("wholesale")
    m.idle = pyo.Var()
    m.idle.fix(0)
    m.price.fix(50)
    m.target = pyo.Constraint(expr=m.shop.order >= 40)
    why = bm.explain(m)
    assert why.cause == "responses_violate_leader" and "with 'price' fixed" in why.message
    m.shop.cash = pyo.Constraint(expr=m.shop.order + m.price <= 45)
    why = bm.explain(m)
    assert why.cause == "follower_infeasible" and "with 'price' fixed" in why.message
