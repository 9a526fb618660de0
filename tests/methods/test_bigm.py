"""What "bigm" says of its constants."""

import pickle

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.support import known


def test_the_trap_is_only_feasible_though_nothing_binds(trap):
    result = bm.solve(trap, bm.BigM(primal=200, dual=50))
    assert (result.status, result.objective) == ("feasible", pytest.approx(1))
    assert result.bound >= 102
    assert "follower.link" in result.message
    assert "sos1" in result.message
    table = result.big_m
    assert table.loc["follower.link"].tolist() == [200, 50, "given", "given", False, False]
    assert not table[["primal_binds", "dual_binds"]].any(axis=None)


def test_proved_constants_prove_the_optimum(trap):
    trap.follower.y.setub(500)
    result = bm.solve(trap, "bigm")
    assert (result.status, result.objective) == ("optimal", pytest.approx(102))
    assert set(result.big_m[["primal_source", "dual_source"]].stack()) == {"proved"}
    assert result.big_m.loc["follower.link", "dual"] == pytest.approx(100, rel=1e-5)
    assert result.binaries == 3


def test_given_constants_prove_it_only_if_valid_and_moderate(trap):
    trap.follower.y.setub(500)
    statuses = [bm.solve(trap, bm.BigM(constant)).status for constant in (499, 500, 1e9)]
    assert statuses[:2] == ["feasible", "optimal"]
    assert statuses[2] in ("feasible", "unknown")


def test_infeasible_under_a_given_constant_is_unknown():
    model = known("bounded_maximising_follower")
    assert bm.solve(model, bm.BigM(0.1)).status == "unknown"


def test_an_assumed_constant_grows_until_there_is_a_point():
    m = pyo.ConcreteModel()
    m.follower = f = bm.Follower()
    f.y, f.z = pyo.Var(), pyo.Var()
    # Two nearly parallel rows meet at y = z = 0, and their multipliers are about 100,000.
    f.upper = pyo.Constraint(expr=f.y - f.z <= 0)
    f.lower = pyo.Constraint(expr=-f.y + 1.00001 * f.z <= 0)
    f.far = pyo.Constraint(expr=f.y + f.z >= -1)
    f.goal = pyo.Objective(expr=f.z, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=f.z)
    result = bm.solve(m, "bigm")
    assert result.objective == pytest.approx(0, abs=1e-9)
    assert result.big_m.loc["follower.upper", "dual"] >= 0.99e5


def test_constants_by_component_by_container_and_by_name():
    model = known("bard1998_ex5_1_1")
    rows = model.follower.rows
    method = bm.BigM(primal={rows: 30, rows[2]: 40}, dual={"follower.y": 50})
    table = bm.solve(model.clone(), pickle.loads(pickle.dumps(method))).big_m
    assert table["primal"].iloc[1:].tolist() == [30, 40, 30, 30]
    assert table.iloc[0][["dual", "primal_source", "dual_source"]].tolist() == [
        50,
        "proved",
        "given",
    ]
    assert len({method, bm.BigM(10)}) == 2


def test_bad_constants(book):
    with pytest.raises(bm.ModelError, match="'x'"):
        bm.solve(book, bm.BigM(primal={"x": 1}))
    for constant in (-1, float("inf"), float("nan"), "10"):
        with pytest.raises(bm.OptionError):
            bm.BigM(constant)


def test_other_solvers(trap):
    with pytest.raises(bm.UnsupportedError, match="no_such_solver"):
        bm.solve(trap, bm.BigM(solver="no_such_solver"))
    with pytest.raises(bm.UnsupportedError, match="appsi_highs"):
        bm.solve(trap, bm.SOS1(solver="appsi_highs"))
    assert bm.solve(trap, bm.BigM(1000, solver="appsi_highs")).objective == pytest.approx(102)
