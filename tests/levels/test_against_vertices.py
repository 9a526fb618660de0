"""Random problems with three and four levels, against brute force in exact arithmetic."""

import random
from fractions import Fraction
from itertools import product
from math import inf

import pyomo.environ as pyo
import pytest
from gmpy2 import mpq

import bilevel_milp as bm
from bilevel_milp.levels import cover
from tests.levels.brute_force import dot, drawn, infimum, model_of, value_at

SHAPES = [[1, 1, 1], [1, 2, 1], [1, 1, 2], [1, 2, 2]]


def seeds(quick, slow):
    later = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow))
    return pytest.mark.parametrize("seed", [*range(quick), *later])


def assert_infimum(result, value, attained=True):
    if value == inf:
        assert result.status == "infeasible"
        return
    assert result.bound == pytest.approx(float(value), rel=1e-6, abs=1e-9)
    if attained:
        assert result.status == "optimal"
    else:
        assert result.status == "optimal" or "not attained" in result.message
        assert value < result.objective < value + 0.01


@pytest.fixture(params=["exactly", "by vertices"])
def either_way(request, monkeypatch):
    """These searches are too short to come to the vertices by themselves."""
    if request.param == "by vertices":
        monkeypatch.setattr(cover, "_AT_FIRST", 10**6)


@seeds(2, 10)
def test_three_levels(seed, either_way):
    chain = drawn(seed, SHAPES[seed % 4], coupled=seed % 3 > 0)
    assert_infimum(bm.solve(model_of(chain)), *infimum(chain))


@pytest.mark.parametrize("seed", [1019, 1020, 1082, 1085])
def test_local_optima_of_the_middle_that_are_not_global(seed, either_way):
    chain = drawn(seed, SHAPES[seed % 3], rows=3)
    assert_infimum(bm.solve(model_of(chain)), *infimum(chain))


@seeds(1, 7)
def test_units_and_weights_change_nothing(seed, either_way):
    chain, draw = drawn(seed, SHAPES[seed % 3]), random.Random(seed)
    units = [10.0 ** draw.randint(-5, 5) for _ in range(sum(chain.sizes))]
    model = model_of(chain, units=units, weight=lambda: 10.0 ** draw.randint(-5, 5))
    assert_infimum(bm.solve(model), *infimum(chain))


@seeds(1, 3)
def test_an_integer_top_level(seed, either_way):
    chain = drawn(seed, [2, 1, 1], most=3)
    expected = min(value_at(chain, x) for x in product(range(4), repeat=2))
    assert_infimum(bm.solve(model_of(chain, integers=(0, 1))), expected)


@seeds(0, 2)
def test_two_top_variables_beat_a_grid(seed):
    chain = drawn(seed, [2, 2, 1], coupled=False)
    result = bm.solve(model_of(chain))
    x = result.variables["value"][:2]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(value_at(chain, short(x))))
    assert all(result.bound <= value_at(chain, x) + 1e-9 for x in product((0, 2, 4), repeat=2))


def short(values):
    return [mpq(Fraction(float(value)).limit_denominator(10**6)) for value in values]


def four_levels_at(chain, x):
    """The second level breaks its ties for the top, as if it bore a tiny share of its cost."""
    lower, share = chain.below([x]), mpq(1, 10**15)
    plain, is_attained = infimum(lower)
    if plain == inf or not is_attained:
        return inf
    costs = [a + share * b for a, b in zip(lower.costs[0], chain.costs[0][1:], strict=True)]
    tilted, _ = infimum(lower._replace(costs=[costs, *lower.costs[1:]]))
    return (tilted - plain) / share + dot(chain.costs[0], [x])


def four_levels(seed):
    chain = drawn(seed, [1, 1, 1, 1 + seed % 2], coupled=seed % 3 == 0)
    chain.rows[0][2:] = []
    return chain


@seeds(1, 5)
def test_four_levels_under_an_integer(seed, either_way):
    chain = four_levels(seed)
    expected = min(four_levels_at(chain, x) for x in range(5))
    result = bm.solve(model_of(chain, integers=(0,)), rel_gap=0)
    assert result.bound == pytest.approx(float(expected), abs=1e-9)
    assert result.status in ("optimal", "infeasible") or "not attained" in result.message


@seeds(0, 4)
def test_four_continuous_levels_beat_a_grid(seed):
    chain = four_levels(seed)
    result = bm.solve(model_of(chain))
    assert all(result.bound <= four_levels_at(chain, mpq(k, 2)) + 1e-9 for k in range(9))
    assert result.status in ("optimal", "infeasible") or "not attained" in result.message
    if result.status == "optimal":
        (x,) = short(result.variables["value"][:1])
        assert result.objective == pytest.approx(float(four_levels_at(chain, x)), abs=1e-4)


@seeds(0, 2)
@pytest.mark.parametrize("is_joined", [False, True])
def test_independent_parts_add_up(seed, is_joined):
    chains, m = (
        [drawn(3 * seed + k, [1, 1, 1], coupled=False) for k in range(3)],
        pyo.ConcreteModel(),
    )
    m.part = pyo.Block(range(3), rule=lambda _, k: model_of(chains[k]))
    m.cost = pyo.Objective(expr=7 + sum(part.cost.expr for part in m.part.values()))
    m.part[:].cost.deactivate()
    if is_joined:  # By a row that changes nothing.
        m.idle = pyo.Constraint(expr=sum(part.z[0] for part in m.part.values()) <= 12)
    values, attained = zip(*map(infimum, chains), strict=True)
    assert_infimum(bm.solve(m), 7 + sum(values), all(attained))
