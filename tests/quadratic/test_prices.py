"""`Dual`, and price times quantity."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.support import KNOWN, assert_expected, example, known


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_signs_are_those_of_pyomos_suffix(sense):
    m = pyo.ConcreteModel()
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(range(6))
    f.goal = pyo.Objective(
        expr=sense * (2 * y[0] - 3 * y[1] + 5 * y[2] - 7 * y[3] + y[4] - y[5]), sense=sense
    )
    f.rows = pyo.ConstraintList()
    for row in (
        y[0] >= 1,
        2 * y[1] <= 1,
        y[2] == 1,
        (0, y[3], 4),
        (0, y[4], 4),
        y[5] <= y[0],
        y[1] <= 9,
    ):
        f.rows.add(row)
    alone = f.clone()
    alone.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(alone)
    suffix = pytest.approx([alone.dual[row] for row in alone.rows.values()])

    m.price = bm.Dual(f.rows)
    m.goal = pyo.Objective(expr=m.price[1])
    result = bm.solve(m)
    assert [price.value for price in m.price.values()] == suffix
    assert result.constraints["dual"].tolist() == suffix
    assert result.check.unique_duals


@pytest.mark.parametrize("method", ["auto", "bigm"])
def test_strategic_bidding(method):
    result = bm.solve(known("strategic_bidding").clone(), method)
    assert result.objective == pytest.approx(20_000)
    assert (result.check.unique_duals, result.check.worst_case) == (False, pytest.approx(2000))
    assert "linearised" in result.message


def test_through_the_other_doors():
    model = known("strategic_bidding")
    assert_expected(
        bm.solve(bm.Problem.from_pyomo(model).to_pyomo()), KNOWN["strategic_bidding"]["expected"]
    )
    single = bm.reformulate(model, "sos1")
    pyo.SolverFactory("highs_sos").solve(single)
    assert pyo.value(single.kkt.objective) == pyo.value(single.goal) == pytest.approx(20_000)
    assert bm.audit_big_m(model, bm.BigM(primal=200, dual=500)).keeps_optimum is False


def test_the_check_judges_prices_and_rows_on_them():
    model = known("strategic_bidding")
    bm.solve(model)
    assert bm.check(model, {"price": 500}).feasible
    assert "'price'" in bm.check(model, {"price": 1001}).message
    assert not bm.check(model, {"price": 99}).feasible
    model.price.setlb(200)
    assert bm.check(model).coupling_safe is False


def test_a_price_and_a_total_may_be_defined_by_equalities():
    model = known("strategic_bidding")
    model.paid, model.total = pyo.Var(), pyo.Var()
    model.rows.add(model.paid == model.price)
    model.rows.add(model.total == 2 * model.follower.g)
    model.goal.expr = model.paid * model.total
    assert bm.solve(model).objective == pytest.approx(40_000)


@pytest.mark.parametrize("name", [n for n, r in KNOWN.items() if r.get("class") == "bilinear"])
def test_bimatrix_games(name):
    assert_expected(bm.solve(known(name), "sos1"), KNOWN[name]["expected"])


def test_bidding_against_a_scan_of_offers():
    model = example("bidding", hours=1)
    result, scan = bm.solve(model), []
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.profit.deactivate()
    solver = pyo.SolverFactory("highs")
    for offer in [model.offer[0].value - 1e-4, *range(0, 151, 10)]:
        model.offer[0].fix(offer)
        solver.solve(model)
        scan.append((model.dual[model.market.balance[0, 0]] - 12) * model.market.sold[0].value)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(scan[0], rel=1e-5) == max(scan)


def test_a_day_of_bidding_is_the_sum_of_its_hours():
    model = example("bidding", hours=6)
    result, hourly = bm.solve(model), []
    for t in model.hours:
        model.profit.expr = (model.price[0, t] - 12) * model.market.sold[t]
        hourly.append(bm.solve(model).objective)
    assert (result.status, result.objective) == ("optimal", pytest.approx(sum(hourly)))
    assert result.check.unique_duals is False


def test_tolls_against_every_whole_toll():
    models = (example("tolls", side=3, pairs=2, seed=seed) for seed in itertools.count())
    model = next(model for model in models if len(model.fast_roads) == 3)
    problem, best = bm.Problem.from_pyomo(model), 0
    names, time = problem.columns.names, problem.followers[0].cost
    time = {r: time[names.index(model.trips[0].flow[r].name)] for r in model.roads}
    demand = sum(max(row.ub for row in trip.conserved.values()) for trip in model.trips.values())
    for tolls in itertools.product(range(16), repeat=len(model.fast_roads)):
        toll, reach = dict(zip(model.fast_roads, tolls, strict=True)), {0: (0, 0)}
        for road in sorted(model.roads):  # Cheapest first, then most paid. All go from 0 to 8.
            cost, paid = reach[road[0]]
            step = (cost + time[road] + toll.get(road, 0), paid - toll.get(road, 0))
            reach[road[1]] = min(reach.get(road[1], step), step)
        best = max(best, -reach[8][1] * demand)
    assert bm.solve(model).objective == pytest.approx(best)


def test_the_tariff_against_scip_on_the_products():
    pyscipopt = pytest.importorskip("pyscipopt")
    problem, scip = bm.Problem.from_pyomo(example("tariff", households=1)), pyscipopt.Model()
    columns, follower = problem.columns, problem.followers[0]
    z = np.array(
        [scip.addVar(lb=a, ub=b) for a, b in zip(columns.lower, columns.upper, strict=True)]
    )
    for row, lower, upper in zip(
        problem.rows.matrix.toarray(), problem.rows.lower, problem.rows.upper, strict=True
    ):
        scip.addCons(pyscipopt.ExprCons(row @ z, lhs=max(lower, -1e20), rhs=upper))
    level = scip.addVar(lb=None)
    for j in np.flatnonzero(columns.owner == 0):
        below, above, low, high = (scip.addVar() for _ in range(4))
        scip.addCons(follower.cost[j] + follower.hessian.toarray()[j] @ z == level + low - high)
        for slack, distance, multiplier in (
            (below, z[j] - columns.lower[j], low),
            (above, columns.upper[j] - z[j], high),
        ):
            scip.addCons(slack == distance)
            scip.addConsSOS1([slack, multiplier])
    loss = scip.addVar(lb=None, obj=1)
    scip.addCons(loss >= problem.leader.cost @ z + z @ problem.leader.hessian.toarray() @ z / 2)
    scip.hideOutput()
    scip.setParam("limits/gap", 1e-6)
    scip.optimize()
    assert bm.solve(problem).objective == pytest.approx(-scip.getObjVal(), rel=1e-5)


def test_a_product_without_an_identity_is_named():
    model = known("strategic_bidding")
    model.goal.expr += model.q * model.follower.r1
    with pytest.raises(
        bm.UnsupportedError, match=r"product (q\*follower.r1|follower.r1\*q) in 'goal'"
    ):
        bm.solve(model, "sos1")


def test_bad_duals(book):
    with pytest.raises(bm.ModelError, match="'x'"):
        bm.Dual(book.x)
    book.cap = pyo.Constraint(expr=book.x <= 9)
    book.price = bm.Dual(book.cap)
    with pytest.raises(bm.ModelError, match=r"'price'.*'cap'.*leader"):
        bm.solve(book)
    book.del_component("price")
    book.price = bm.Dual(book.follower.lower_left)
    assert bm.solve(book).check.unique_duals is None  # The leader does not use it.
    book.follower.seen = pyo.Constraint(expr=book.price <= 1)
    with pytest.raises(bm.UnsupportedError, match="'price'"):
        bm.solve(book)
    book.follower.lower_left.deactivate()
    with pytest.raises(bm.ModelError, match=r"'price'.*active.*lower_left"):
        bm.solve(book)


def test_a_dual_in_an_abstract_model_with_a_skipped_row():
    m = pyo.AbstractModel()
    m.kinds = pyo.Set(initialize=[1, 2])
    m.follower = f = bm.Follower()
    f.y = pyo.Var()
    f.cost = pyo.Objective(rule=lambda f: 3 * f.y)
    f.rows = pyo.Constraint(m.kinds, rule=lambda f, i: f.y >= 1 if i == 1 else pyo.Constraint.Skip)
    m.price = bm.Dual(f.rows)
    m.goal = pyo.Objective(rule=lambda m: m.price[1])
    assert bm.solve(m.create_instance()).objective == pytest.approx(3)
