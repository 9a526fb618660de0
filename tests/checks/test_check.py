"""`check` on values from anywhere."""

import math

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.support import example, known


def at(model, x, y):
    return bm.check(model, {"x": x, "follower.y": y})


def test_it_judges_the_values_in_the_model_and_keeps_them(book):
    book.x.value, book.follower.y.value = 3, 6  # The relaxation's optimum; the follower wants 2.5.
    check = bm.check(book)
    assert (check.feasible, check.follower_gap) == (False, pytest.approx(3.5))
    assert check.worst_case == pytest.approx(3 - 4 * 2.5)
    assert book.follower.y.value == 6


def test_a_solvers_rounding_passes_and_a_real_miss_does_not(book):
    assert at(book, 4 + 3e-7, 4 - 2e-7).feasible
    check = at(book, 4.001, 4)
    assert not check.feasible
    assert "follower.upper_right" in check.message


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_followers_units_hide_nothing(book, factor):
    book.follower.cost.expr = factor * book.follower.y + 1e12
    assert at(book, 3, 2.5).feasible
    assert not at(book, 3, 2.51).feasible


def test_huge_bounds_hide_nothing():
    m = known("bounded_maximising_follower")
    m.x.bounds, m.follower.y.bounds = (0, 1e9), (0, 1e9)
    m.follower.rows[1].set_value(m.follower.y <= m.x)
    assert at(m, 1, 1).feasible
    assert not at(m, 1, 1.1).feasible
    assert not at(m, 1, 0.9).feasible


def test_a_tiny_tie_breaker_counts():
    m = example("bard_8_1_1")
    m.follower.cost.expr += 1e-5 * m.follower.y[1]
    result = bm.solve(m)
    assert (result.objective, result.check.unique_response) == (pytest.approx(8), True)


def test_a_second_response_even_if_the_leader_does_not_care():
    m = example("bard_8_1_1")
    m.cost.expr = m.x
    check = bm.solve(m).check
    assert (check.unique_response, check.best_case, check.worst_case) == (False, 2, 2)
    assert check.alternative["follower.y[1]"] != pytest.approx(m.follower.y[1].value)
    assert bm.check(m, check.alternative).feasible


def test_followers_without_an_optimum(book):
    assert "no feasible response" in at(book, 9, 0).message
    book.follower.cost.sense = pyo.maximize
    book.follower.upper_left.deactivate()
    book.follower.upper_right.deactivate()
    check = at(book, 4, 4)
    assert (check.feasible, check.follower_gap, check.unique_response) == (False, math.inf, None)


def test_integrality_and_bounds(book):
    book.x.domain = pyo.Integers
    assert "'x' must be integer" in at(book, 3.5, 3.25).message
    book.x.setub(3)
    assert "bounds of 'x'" in at(book, 4, 4).message


def test_missing_values_are_named_unless_the_variable_is_unused(book):
    book.spare = pyo.Var(bounds=(1, 2))
    assert at(book, 4, 4).feasible
    with pytest.raises(bm.ModelError, match=r"'follower\.y'"):
        bm.check(book, {"x": 4})
    with pytest.raises(bm.ModelError, match="'z'"):
        bm.check(book, {"z": 4})
