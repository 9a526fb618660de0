"""`abs`, and maxima written with it."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.forms.brute_force import Polyhedron, assert_optimum, dot


def larger(a, b):
    return (a + b + abs(a - b)) / 2


@pytest.mark.parametrize("seed", range(12))
def test_against_enumeration(seed):
    """The follower pays for a distance and for the largest of three terms, and keeps an abs small.

    The leader has two abs of either sign. In the reference, y[2] and y[3] are the two epigraphs.
    """
    random = np.random.default_rng(seed)
    slopes, shifts = random.integers(-3, 4, (7, 2)), random.integers(-3, 4, (7, 2))
    own, cost, signs = (
        random.integers(-1, 2, 2),
        random.integers(-3, 4, 2),
        random.choice([-2, 1], 2),
    )
    bounds = (-3, 5) if seed % 3 else (None, None)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 3))
    m.follower = f = bm.Follower()
    f.y = pyo.Var(range(2), bounds=bounds)
    y = list(f.y.values())
    e = [dot(slope, y) + dot(shift, (1, m.x)) for slope, shift in zip(slopes, shifts, strict=True)]
    f.near = pyo.Constraint(expr=8 - abs(e[4]) - abs(y[0]) >= m.x)
    f.cost = pyo.Objective(expr=dot(own, y) + 2 * abs(e[0]) + larger(larger(e[1], e[2]), e[3]))
    m.cost = pyo.Objective(expr=dot(cost, y) + dot(signs, (abs(e[5]), abs(e[6]))) + m.x)

    values = []
    for x in range(4):
        rows, at = np.pad(slopes, ((0, 0), (0, 2))), shifts @ (1, x)
        region, each = Polyhedron([bounds] * 2 + [(None, None)] * 2), np.eye(4)
        for sign, other in product((1, -1), repeat=2):
            region = region.below(sign * rows[0] - each[2], -sign * at[0])
            region = region.below(sign * rows[4] + other * each[0], 8 - x - sign * at[4])
        for i in (1, 2, 3):
            region = region.below(rows[i] - each[3], -at[i])
        responses = region.optimal([*own, 2, 1])
        for sides in map(np.array, product((1, -1), repeat=2)):
            piece = responses
            for side, i in zip(sides, (5, 6), strict=True):
                piece = piece.below(-side * rows[i], side * at[i])
            weights = signs * sides
            values.append(piece.least([*cost, 0, 0] + weights @ rows[5:]) + weights @ at[5:] + x)
    assert "scip" not in assert_optimum(m, min(values), seed < 4).method


def tracker(objective):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 4))
    m.follower = f = bm.Follower()
    f.y = pyo.Var(bounds=(-10, 10))
    f.cost = pyo.Objective(expr=objective(m.x, f.y))
    m.cost = pyo.Objective(expr=-f.y)
    return m


def test_a_slack_epigraph_is_no_second_response():
    m = tracker(lambda x, y: (y - x) ** 2)
    m.follower.far = pyo.Constraint(expr=abs(m.follower.y - 1) <= 7)
    result = assert_optimum(m, -4)
    assert result.check.unique_response and result.check.alternative is None
    assert result.constraints.loc["follower.far", ["slack", "dual"]].tolist() == pytest.approx(
        [4, 0]
    )


def test_a_true_tie_is_told_in_the_models_names():
    """Anywhere from 0 to x is as near to both."""
    check = assert_optimum(tracker(lambda x, y: abs(y) + abs(y - x)), -4).check
    assert check.alternative.to_dict() == {"follower.y": pytest.approx(0)}
    assert check.worst_case == pytest.approx(0) and "abs" not in check.message


@pytest.mark.parametrize(
    ("objective", "response"),
    [
        (lambda x, y: larger(0, y - x) ** 2 - 2 * y, 5),
        (lambda x, y: abs(y - x) ** 2 - 4 * y, 6),
        (lambda x, y: x * abs(y - 2) + y**2, 2),  # The kink holds it from x = 4 on.
        (lambda x, y: (y - abs(x - 2)) ** 2, 2),
        (lambda x, y: 2 * abs(y - x) - abs(x - y), 4),
        (lambda x, y: (4 - x) * abs(y) + (y - 1) ** 2, 1),  # The weight falls to zero.
    ],
)
def test_other_convex_uses(objective, response):
    assert "scip" not in assert_optimum(tracker(objective), -response).method


def test_the_multiplier_of_a_row_with_abs():
    m = tracker(lambda x, y: -3 * y)
    m.follower.near = pyo.Constraint(expr=2 * abs(m.follower.y - m.x) <= 1)
    m.price = bm.Dual(m.follower.near)
    assert assert_optimum(m, -4.5).constraints.loc["follower.near", "dual"] == pytest.approx(-1.5)
    assert m.price.value == pytest.approx(-1.5)


def test_an_integer_follower():
    m = tracker(lambda x, y: abs(2 * y - x))
    m.x.domain = m.follower.y.domain = pyo.Integers
    m.x.setub(3)
    assert assert_optimum(m, -2, single_level=False).check.worst_case == pytest.approx(-1)


def test_the_leader_keeps_away_from_a_value():
    m = tracker(lambda x, y: abs(y - x))
    m.away = pyo.Constraint(expr=abs(m.follower.y - 3.5) >= 1)
    assert_optimum(m, -2.5)


def test_beside_a_term_for_scip():
    pytest.importorskip("pyscipopt")
    m = tracker(lambda x, y: abs(y - x) + pyo.exp(y - 3))
    assert bm.solve(m).objective == pytest.approx(-3, abs=1e-5)


def test_the_larger_of_two_squares():
    """They are equal halfway between 0 and x."""
    pytest.importorskip("pyscipopt")
    m = tracker(lambda x, y: larger(y**2, (y - x) ** 2))
    assert bm.solve(m, time_limit=20).objective == pytest.approx(-2, abs=1e-5)


def test_a_weight_of_zero():
    m = tracker(lambda x, y: -y)
    m.weight, m.on = pyo.Param(mutable=True, initialize=0), pyo.Var(within=pyo.Binary)
    m.follower.cost.expr += m.weight * abs(m.follower.y)
    m.follower.room = pyo.Constraint(expr=(1 + m.on) * m.follower.y <= m.x)
    assert_optimum(m, -4)


def test_a_shortfall_that_is_declared_nonnegative():
    m = tracker(lambda x, y: y)
    f = m.follower
    f.short = pyo.Var(within=pyo.NonNegativeReals)
    f.lack, f.cost.expr = pyo.Constraint(expr=f.short == larger(0, m.x - f.y)), 5 * f.short + f.y
    assert_optimum(m, -4)
