"""The search under strain. Problems here are large enough to need a real tree."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.engine import dense, lp, simplex
from bilevel_milp.engine.highs import Highs, Verdict
from bilevel_milp.search import tree
from tests.oracle import disguised, false_claim, optimum, tiny

PROBLEMS = [
    *(bm.generate.bard_moore(14, 14, seed=seed, integer_share=seed % 2 / 2) for seed in range(6)),
    *(bm.generate.judice_faustino(25, 18, seed=seed) for seed in range(4)),
]


@pytest.fixture(scope="module")
def optima():
    pytest.importorskip("pyscipopt")
    return [bm.solve(problem, bm.SOS1(solver="scip")).objective for problem in PROBLEMS]


def assert_optima(optima, **options):
    results = [bm.solve(problem, **options) for problem in PROBLEMS]
    assert {result.status for result in results} == {"optimal"}
    assert [result.objective for result in results] == pytest.approx(optima, rel=2e-6)


def fail(monkeypatch, should_fail):
    """Make the search's LPs fail, ladder and all. The check's context always has a limit."""
    solve = lp.LinearSolver.solve

    def flaky(self, *cutoff):
        fails = self._context.settings.time_limit is None and should_fail()
        return Verdict.FAILED if fails else solve(self, *cutoff)

    monkeypatch.setattr(lp.LinearSolver, "solve", flaky)
    monkeypatch.setattr(simplex.Simplex, "solve", lambda *_: Verdict.FAILED)


def test_it_agrees_with_scip_in_any_units(optima):
    assert_optima(optima)
    for seed, (problem, best) in enumerate(zip(PROBLEMS, optima, strict=True)):
        changed, factor = disguised(problem, seed)
        result = bm.solve(changed)
        assert (result.status, result.objective) == (
            "optimal",
            pytest.approx(factor * best, rel=2e-6),
        )


SOME_OR_MANY = pytest.mark.parametrize("count", [70, pytest.param(200, marks=pytest.mark.slow)])


@SOME_OR_MANY
def test_on_highs_alone(optima, monkeypatch, count):
    monkeypatch.setattr(dense, "Simplex", None)
    assert_optima(optima, solver_options={"simplex_update_limit": 1000})
    monkeypatch.setattr(dense, "MOST_CELLS", 0)
    for seed in range(count):
        problem, (status, objective) = tiny(seed), optimum(tiny(seed))
        result = bm.solve(problem, "sos1")
        assert result.status == status, problem.name
        assert not false_claim(result, status, objective, problem.leader.maximize), problem.name


def test_with_highs_taking_over_now_and_then(optima, monkeypatch):
    solve, rng = simplex.Simplex.solve, np.random.default_rng(0)
    monkeypatch.setattr(
        simplex.Simplex, "solve", lambda *a: Verdict.FAILED if rng.random() < 0.1 else solve(*a)
    )
    assert_optima(optima)


def test_without_room_for_tables(optima, monkeypatch):
    monkeypatch.setattr(dense, "_TABLE_BYTES", 0)
    assert_optima(optima)


def test_depth_first_past_the_memory_budget(optima, monkeypatch):
    monkeypatch.setattr(tree, "MEMORY_BUDGET", 0)
    assert_optima(optima)


def test_runs_repeat_exactly():
    one, other = (bm.solve(bm.generate.bard_moore(40, 40, seed=1, integer_share=0.5)) for _ in "ab")
    assert one.nodes == other.nodes > 10
    assert one.variables.equals(other.variables)


def test_the_ladder_settles_what_the_hot_simplex_cannot(optima, monkeypatch):
    monkeypatch.setattr(dense, "MOST_CELLS", 0)
    run, calls = Highs.run, iter(range(10**9))
    monkeypatch.setattr(Highs, "run", lambda *a: Verdict.FAILED if next(calls) % 9 < 3 else run(*a))
    assert_optima(optima)


@SOME_OR_MANY
def test_failed_lps_prune_nothing(monkeypatch, count):
    rng = np.random.default_rng(0)
    fail(monkeypatch, lambda: rng.random() < 0.4)
    statuses = set()
    for problem in map(tiny, range(count)):
        result = bm.solve(problem)
        assert not false_claim(result, *optimum(problem), problem.leader.maximize), problem.name
        statuses.add(result.status)
    assert {"optimal", "feasible"} <= statuses  # Some searches recover, and some cannot.


def test_nothing_is_claimed_if_every_lp_fails(book, monkeypatch):
    fail(monkeypatch, lambda: True)
    result = bm.solve(book)
    assert (result.status, result.termination, result.bound) == (
        "unknown",
        "numerical_trouble",
        -np.inf,
    )


def test_unbounded_integers_do_not_branch_for_ever(book):
    book.a, book.b = pyo.Var(within=pyo.Integers), pyo.Var(within=pyo.Integers)
    book.odd = pyo.Constraint(expr=2 * book.a - 2 * book.b == 1)
    assert bm.solve(book).status == "infeasible"
    book.odd.set_value(2 * book.a - 2 * book.b == book.x + 1)
    assert bm.solve(book).objective == pytest.approx(-7)  # x is odd: (1, 2) or (3, 2.5).


def test_a_binary_times_a_large_constant_is_not_taken_for_zero(book):
    book.open = pyo.Var(within=pyo.Binary)
    book.link = pyo.Constraint(expr=book.x <= 1 + 1e7 * book.open)
    book.cost.expr += 6 * book.open
    result = bm.solve(book)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-7))
