"""Huge bounds and huge costs must not hide the rest of a model."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.support import KNOWN, example, known


def assert_proved(model, objective):
    result = bm.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective))


@pytest.mark.parametrize("size", [1e8, 1e15, 1e20])
def test_a_huge_bound_on_a_variable_in_no_row(book, size):
    book.z = pyo.Var(bounds=(0, size))
    book.cost.expr += book.z
    assert_proved(book, -12)
    book.cost.expr += (book.z - 1) ** 2
    assert_proved(book, -12 + 0.75)


def test_a_huge_penalty_and_a_speck_of_noise(book):
    book.z = pyo.Var(bounds=(0, 1))
    for weight in (1e15, 1e-17):
        book.cost.expr = book.x - 4 * book.follower.y + weight * book.z
        assert_proved(book, -12)


@pytest.mark.parametrize("size", [1e9, 1e14])
@pytest.mark.parametrize(
    "name",
    ["pineda_morales", "strategic_bidding", "bard1998_ex8_1_3", "calamai1994_sec8_transformed"],
)
def test_missing_bounds_made_huge(name, size):
    model = known(name)
    for variable in model.component_data_objects(pyo.Var):
        lower, upper = variable.bounds
        variable.bounds = (-size if lower is None else lower, size if upper is None else upper)
    assert_proved(model, KNOWN[name]["expected"]["objective"])


def test_a_relaxation_at_1e18():
    model = example("pineda_morales")
    model.follower.y.setub(1e18)
    assert_proved(model, 102)


def test_costs_below_a_solvers_tolerance_still_count(book):
    book.z = pyo.Var(bounds=(0, 1))
    book.cost.expr = 1e-13 * book.cost.expr + 1e3 * book.z
    result = bm.solve(book, abs_gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-12e-13, rel=1e-9, abs=0))
    results = pyo.SolverFactory("highs_sos").solve(bm.reformulate(book, "sos1"), abs_gap=0)
    assert results.solver.termination_condition == pyo.TerminationCondition.optimal
    assert results.problem.lower_bound == pytest.approx(-12e-13, rel=1e-9, abs=0)


def test_beside_a_square_they_prove_nothing(book):
    book.z = pyo.Var(bounds=(0, 1))
    book.cost.expr = 1e-13 * book.cost.expr + 1e3 * book.z**2
    result = bm.solve(book, abs_gap=0)
    assert result.status == "feasible"
    assert "'follower.y'" in result.message
    assert result.bound <= -12e-13
    results = pyo.SolverFactory("highs_sos").solve(bm.reformulate(book, "sos1"), abs_gap=0)
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert "'follower.y'" in results.solver.message


def test_a_follower_with_hardly_any_room_can_be_checked():
    """HiGHS's dual simplex calls it infeasible at the optimum. The value is from SCIP."""
    random = np.random.default_rng(5545)
    size, _ = int(random.integers(8, 24)), random.integers(4)
    problem = bm.generate.bard_moore(size, size, seed=5545, integer_share=0.5)
    matrix = problem.rows.matrix.copy()
    matrix.data = matrix.data * 10.0 ** random.integers(0, 4, matrix.nnz) / 30
    assert_proved(replace(problem, rows=replace(problem.rows, matrix=matrix)), 16255.535107)
