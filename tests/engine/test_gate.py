"""The gate against answers that are wrong, and the rational simplex against SciPy's solver."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from bilevel_milp.engine import Context, LinearSolver, Program, Scaling, Settings, Verdict
from bilevel_milp.engine.dense import DenseSolver
from bilevel_milp.engine.highs import Highs
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.engine.verify import rational
from bilevel_milp.engine.verify.gate import LP, Gate
from bilevel_milp.engine.verify.rational import RationalSimplex, fraction
from tests.engine.test_dense import drawn
from tests.oracle import INF, minimum

ENDS = {Verdict.INFEASIBLE: INF, Verdict.UNBOUNDED: -INF}


def least(program):
    entries = np.vstack([np.eye(program.width), program.matrix.toarray()])
    rows, limits = np.vstack([entries, -entries]), np.concatenate([program.upper, -program.lower])
    return minimum(program.cost, rows[limits < INF], limits[limits < INF]) + program.offset


def varied(seed):
    """An LP that may be infeasible or unbounded."""
    random = np.random.default_rng(seed)
    lower, upper = (program := drawn(random)).bounds()
    k = random.integers(len(lower))
    lower[k], upper[k] = 1.0, max(upper[k], 1.0)
    return replace(program, lower=lower, upper=upper)


def as_lp(program):
    return LP(program.cost, program.lower, program.upper, program.offset)


def small(cost, rows, bounds, integer=()):
    lower, upper = np.array(bounds, dtype=float).T
    whole = np.isin(np.arange(len(cost)), integer)
    return Program(
        np.array(cost, float), sparse.csr_array(np.array(rows, float)), lower, upper, whole
    )


def test_the_rational_simplex_from_any_basis():
    seen = set()
    for seed in range(120):
        program, random = varied(seed), np.random.default_rng(seed)
        basic = random.choice(len(program.lower), random.integers(10), replace=False)
        lp, gate = as_lp(program), Gate(program.matrix)
        answer = RationalSimplex(program.matrix, Context()).solve(
            lp, basic, random.random(13) < 0.5
        )
        assert answer.objective == pytest.approx(least(program), abs=1e-7)
        weights = answer.duals[program.width :]
        if answer.verdict is Verdict.OPTIMAL:
            judged = gate.optimum(lp, answer.verdict, answer.values, weights, INF)
        elif answer.verdict is Verdict.INFEASIBLE:
            judged = gate.infeasibility(lp, -weights)
        else:
            judged = gate.unboundedness(lp, answer.values, answer.ray[: program.width])
        assert judged.verdict is answer.verdict
        seen.add(answer.verdict)
    assert seen == {Verdict.OPTIMAL, *ENDS}


def test_no_weights_give_a_false_bound():
    passed = 0
    for seed in range(60):
        program, random = varied(seed), np.random.default_rng(seed)
        program = replace(program, lower=program.lower.clip(-50), upper=program.upper.clip(max=50))
        lp, gate, truth = as_lp(program), Gate(program.matrix), least(program)
        for _ in range(10):
            values, weights = random.normal(size=13), random.normal(size=7)
            answer = gate.optimum(lp, Verdict.CUT_OFF, values, weights, -1e6)
            passed += answer.verdict is Verdict.CUT_OFF
            assert answer.objective <= truth
            assert truth == INF or gate.infeasibility(lp, weights).verdict is Verdict.FAILED
            assert gate.unboundedness(lp, values, values[:6]).verdict is Verdict.FAILED
    assert passed == 600


@pytest.mark.parametrize("lie", [*ENDS, Verdict.OPTIMAL, Verdict.CUT_OFF, Verdict.FAILED])
def test_whatever_highs_says_the_verdict_is_right(monkeypatch, lie):
    run, solution, random = Highs.run, Highs.solution, np.random.default_rng(0)
    monkeypatch.setattr(Highs, "run", lambda self, seconds: run(self, seconds) and lie)
    monkeypatch.setattr(
        Highs, "solution", lambda self: [v + random.normal(0, 1e-3, len(v)) for v in solution(self)]
    )
    for seed in range(25):
        solver = LinearSolver(program := varied(seed), Context())
        verdict = solver.solve()
        assert ENDS.get(verdict, solver.objective) == pytest.approx(least(program), abs=1e-7)


def test_an_lp_that_nothing_settles_has_no_verdict(monkeypatch):
    monkeypatch.setattr(Highs, "run", lambda self, seconds: Verdict.INFEASIBLE)
    monkeypatch.setattr(rational, "_MOST_WORK", 0)
    assert LinearSolver(drawn(np.random.default_rng(0)), Context()).solve() is Verdict.FAILED


def test_the_rational_simplex_keeps_the_time_limit():
    program = varied(0)
    simplex = RationalSimplex(program.matrix, Context(Settings(time_limit=0)))
    assert simplex.solve(as_lp(program)).verdict is Verdict.STOPPED


@pytest.mark.parametrize("kind", [LinearSolver, DenseSolver])
def test_a_reduced_cost_below_the_tolerance_counts_over_a_long_way(kind):
    solver = kind(small([1, -1e-10], [[1, 1]], [(0, 1), (0, 1e12), (0, INF)]), Context())
    assert solver.solve() is Verdict.OPTIMAL
    assert solver.objective == pytest.approx(-100)


@pytest.mark.parametrize("kind", [LinearSolver, DenseSolver])
def test_a_column_within_the_tolerance_of_its_bound_lends_a_row_nothing(kind):
    solver = kind(small([0, 1], [[1, -1e10]], [(1, 5), (0, 1), (-INF, 0)]), Context())
    assert solver.solve() is Verdict.OPTIMAL
    solver.set_bounds(solver.lower, np.array([5.0, 0, 0]))
    assert solver.solve() is Verdict.INFEASIBLE


def test_rounded_data_do_not_make_an_lp_infeasible():
    """As doubles, 0.1 + 0.2 is not 0.3, and 0.1 * 3 is not either."""
    program = small([1, 1], [[0.1, 0.2], [0.1 * 3, 0]], [(1, 1), (1, 1), (0.3, 0.3), (0.3, 0.3)])
    assert RationalSimplex(program.matrix, Context()).solve(as_lp(program)).objective == 2


@pytest.mark.parametrize("text", ["0.1", "-12.3", "1/3", "7e-9", "1000000012.3", "1e15"])
def test_a_double_is_read_as_the_number_that_was_meant(text):
    assert fraction(float(Fraction(text)) / 1024) * 1024 == Fraction(text)


@pytest.mark.parametrize("size", [1e3, 1e7, 1e9, 1e12])
def test_a_milp_pays_its_fixed_charge(size):
    """Buy 2 units at 3 each, or pay 5 and then 1 each, or pay 4 and then 0.5 each."""
    rows = [[1, 1, 1, 0, 0], [0, 1, 0, -size, 0], [0, 0, 1, 0, -size]]
    bounds = [*[(0, INF)] * 3, (0, 1), (0, 1), (2, INF), (-INF, 0), (-INF, 0)]
    program = small([3, 1, 0.5, 5, 4], rows, bounds, integer=(3, 4))
    verdict, point = solve_to_zero_gap(program, Context())
    assert (verdict, point.tolist()) == (Verdict.OPTIMAL, pytest.approx([0, 0, 2, 0, 1]))


def test_sorting_a_scaled_matrix_leaves_the_original_as_it_was():
    unsorted = sparse.csr_array(([1.0, -8.0], [1, 0], [0, 2]), (1, 2))
    program = Program.continuous(np.zeros(2), unsorted, np.zeros(3), np.ones(3))
    abs(Scaling.of(program).program(program).matrix)
    assert program.matrix.toarray().tolist() == [[-8, 1]]
