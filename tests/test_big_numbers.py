"""The modeller's own big-M rows and idle bounds: tightening, the check, and MIP solvers' bounds.

Each expected value is worked out by hand in the docstring beside it.
"""

import itertools
import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.engine.mip import SolverClaim
from bilevel_milp.methods import sos1
from bilevel_milp.presolve.tightening import Tighten
from tests.support import ROOT, example


def plant(big, most=10.0):
    """The follower sells what it can of `y <= most`, if the leader pays 5 to open the plant.

    The leader earns 1 a unit, so it opens the plant if `most > 5`.
    """
    m = pyo.ConcreteModel()
    m.open, m.follower = pyo.Var(within=pyo.Binary), bm.Follower()
    y = m.follower.y = pyo.Var(bounds=(0, big))
    m.follower.gate = pyo.Constraint(expr=y <= big * m.open)
    if most is not None:
        m.follower.market = pyo.Constraint(expr=y <= most)
    m.follower.sales = pyo.Objective(expr=y, sense=pyo.maximize)
    m.cost = pyo.Objective(expr=5 * m.open - y)
    return m


def tightened(model):
    problem = bm.Problem.from_pyomo(model)
    reduced = Tighten().apply(problem, Context())
    return problem if reduced is None else reduced.part


@pytest.mark.parametrize("big", [1e4, 1e9, 1e13, 1e18])
@pytest.mark.parametrize("method", ["auto", "sos1", "branch_and_cut", "dualise", "bigm"])
def test_the_size_of_a_big_m_changes_nothing(big, method):
    for most, cost in ((10, -5), (4, 0)):
        model = plant(big, most)
        if method == "dualise":  # It takes only a leader who opposes the follower.
            model.cost.expr, cost = model.follower.y - 5 * model.open, min(most - 5, 0)
        result = bm.solve(model, method)
        assert (result.status, result.objective) == ("optimal", pytest.approx(cost))


def test_a_big_m_and_an_idle_bound_shrink_but_stay_slack():
    problem = tightened(plant(1e9))
    assert 10 < -problem.rows.matrix[0, 0] < 100
    assert 10 < problem.columns.upper[1] < 100


def test_the_follower_does_not_learn_the_leaders_row():
    """Once the plant is open the follower sells 1e9, which the leader's row forbids."""
    model = plant(1e9, most=None)
    model.limit = pyo.Constraint(expr=model.follower.y <= 10)
    assert tightened(model).columns.upper[1] == 1e9
    result = bm.solve(model)
    assert (result.status, result.objective) == ("optimal", 0)


def test_nor_does_one_follower_learn_anothers():
    model = plant(1e9, most=None)
    model.other = other = bm.Follower()
    other.w = pyo.Var(bounds=(0, 1))
    other.room = pyo.Constraint(expr=other.w + model.follower.y <= 10)
    other.cost = pyo.Objective(expr=other.w)
    result = bm.solve(model)
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_right_hand_side_gets_back_the_digits_that_a_big_m_took():
    """With the plant open, the follower sells exactly the 7.3 that the leader insists on."""
    model = plant(1e10)
    model.follower.cap = pyo.Constraint(expr=model.follower.y <= 7.3 + 1e10 * (1 - model.open))
    model.exact = pyo.Constraint(expr=model.follower.y == 7.3)
    result = bm.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2.3, abs=1e-12))


def test_the_check_judges_the_rounded_point():
    check = bm.check(plant(1e9), {"open": 1e-8, "follower.y": 10})
    assert check.feasible is False and "'follower.gate'" in check.message
    assert bm.check(plant(1e9), {"open": 1 - 1e-8, "follower.y": 10}).feasible


def test_a_big_m_does_not_widen_the_check():
    model = plant(1e9)
    model.limit = pyo.Constraint(expr=model.follower.y <= 9.99 + 1e9 * (1 - model.open))
    assert bm.check(model, {"open": 1, "follower.y": 10}).feasible is False


def test_nor_do_values_at_idle_bounds():
    model = plant(1e9, most=None)
    model.x = pyo.Var(bounds=(0, 1e9))
    model.near = pyo.Constraint(expr=model.follower.y - model.x <= 1)
    values = {"open": 1, "follower.y": 1e9}
    assert bm.check(model, values | {"x": 1e9 - 1}).feasible
    assert bm.check(model, values | {"x": 1e9 - 2}).feasible is False


def test_a_small_cost_beside_a_large_one_is_no_tie():
    model = plant(10)
    w = model.follower.w = pyo.Var(bounds=(0, 1))
    model.follower.sales.expr = 1e9 * model.follower.y - 1e-9 * w
    model.limit = pyo.Constraint(expr=w <= 0.5)
    check = bm.solve(model).check
    assert check.unique_response and check.coupling_safe


@pytest.mark.parametrize("bound", [math.inf, 0.0])
def test_an_outside_solvers_false_bound_is_withdrawn(monkeypatch, bound):
    def lie(encoding, name, context):
        if bound == 0:
            context.offer(np.zeros(encoding.width), 0.0)  # The plant is shut.
        return SolverClaim(Verdict.OPTIMAL, (), bound)

    monkeypatch.setattr(sos1, "solve_externally", lie)
    result = bm.solve(plant(20), bm.SOS1(solver="other"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5))
    assert "was no proof" in result.message


def test_outside_the_safe_range_its_bound_is_not_used(monkeypatch):
    """Nothing bounds `y` but the big-M, and the leader gains 1e9 - 5 by opening."""
    monkeypatch.setattr(sos1, "challenge", lambda *_: None)
    monkeypatch.setattr(
        sos1, "solve_externally", lambda *_: SolverClaim(Verdict.INFEASIBLE, (), math.inf)
    )
    result = bm.solve(plant(1e9, most=None), bm.SOS1(solver="other"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 - 1e9))
    assert "of too extreme a size" in result.message


def test_a_believed_bound_gives_way_to_a_point_and_a_proved_one_stays():
    context = Context()
    context.prove(1.0)
    context.believe(5.0)
    context.offer(np.zeros(1), 5.0 - 1e-9)
    assert context.bound == 5.0 and context.rests_on_belief
    context.offer(np.zeros(1), 4.0)
    context.believe(4.0)
    assert context.bound == 1.0


@pytest.mark.parametrize("options", [{"objective_bound": -1e5}, {"mip_feasibility_tolerance": 0.3}])
def test_options_cannot_buy_a_proof(monkeypatch, options):
    monkeypatch.setattr("bilevel_milp.methods.bigm.challenge", lambda *_: None)
    model = example("pineda_morales")
    model.follower.y.setub(500)
    assert bm.solve(model, bm.BigM(1e3)).status == "optimal"
    result = bm.solve(model, bm.BigM(1e3), solver_options=options)
    assert result.status in ("feasible", "unknown") and result.bound >= 102


def test_every_lp_algorithm_of_highs_gives_the_optimum():
    """In a process of its own, as HiGHS crashes if it is asked for a basis that it lacks."""
    script = """
import runpy, bilevel_milp as bm
build = runpy.run_path("models/bard_5_1_1.py")["build"]
for name in ("ipm", "pdlp", "choose"):
    for more in ({}, {"run_crossover": "off"}, {"presolve": "on"}):
        print(round(bm.solve(build(), solver_options={"solver": name, **more}).bound, 4))
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (run.returncode, run.stdout.split()) == (0, ["-12.0"] * 9), run.stderr


def licences(big_m, most=None):
    """Firms with a licence play Cournot under the price 100 less the total."""
    costs, harms = (51, 19, 11, 21), (20, 40, 22, 4)
    m = pyo.ConcreteModel()
    m.licence, m.sold = pyo.Var(range(4), within=pyo.Binary), pyo.Var(range(4), bounds=(0, most))
    total = sum(m.sold.values())

    def firm(f, k):
        f.allowed = pyo.Constraint(expr=m.sold[k] <= big_m * m.licence[k])
        f.loss = pyo.Objective(expr=(costs[k] + total - 100) * m.sold[k])

    m.firm = bm.Follower(range(4), rule=firm, variables=lambda m, k: m.sold[k])
    m.cost = pyo.Objective(
        expr=(total - 60) ** 2 + sum(harms[k] * m.sold[k] + 50 * m.licence[k] for k in range(4))
    )
    values = []
    for chosen in itertools.product((0, 1), repeat=4):
        sold = np.zeros(4)
        for k in list(range(4)) * 200:  # Best replies in turn.
            sold[k] = chosen[k] * max(0, (100 - costs[k] - sold.sum() + sold[k]) / 2)
        values.append((sold.sum() - 60) ** 2 + sold @ harms + 50 * sum(chosen))
    return m, min(values)


@pytest.mark.parametrize(("big_m", "most"), [(1e8, None), (1e10, 1e12)])
def test_a_big_m_under_a_quadratic_leader(big_m, most):
    m, expected = licences(big_m, most)
    result = bm.solve(m, time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


def test_a_qp_is_proved_without_the_qp_solver(monkeypatch):
    monkeypatch.setattr("bilevel_milp.engine.qp._ATTEMPTS", ())
    m = example("bard_5_1_1")
    m.cost.expr = (m.x - 3) ** 2 + (m.x - m.follower.y) ** 2
    result = bm.solve(m)  # The response is 1.5 x - 2 from x = 2 on, and the least is at 3.2.
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.2, rel=1e-5))


def test_a_huge_response_hides_no_broken_row_of_the_leader():
    m = pyo.ConcreteModel()
    m.follower = f = bm.Follower()
    f.y, f.open = pyo.Var(bounds=(0, 1e8)), pyo.Var(within=pyo.Binary)
    f.cost = pyo.Objective(expr=-f.open)
    m.enough, m.cost = pyo.Constraint(expr=f.y >= 14), pyo.Objective(expr=-f.y)
    assert bm.solve(m).check.coupling_safe is False


def test_the_worst_case_is_that_of_the_exact_response():
    """The response is 5e-10, which the check cannot tell from 0, but which costs the leader."""
    m = pyo.ConcreteModel()
    m.follower = f = bm.Follower()
    f.y = pyo.Var(bounds=(0, 8))
    f.room = pyo.Constraint(expr=6e6 * f.y <= 3e-3)
    f.cost, m.cost = pyo.Objective(expr=-1e6 * f.y), pyo.Objective(expr=1e6 * f.y)
    assert bm.check(m, {"follower.y": 0}).worst_case == pytest.approx(5e-4)
