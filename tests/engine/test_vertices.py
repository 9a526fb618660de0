"""Vertices against every choice of rows, and batches of LPs and exact cones against SciPy."""

from itertools import combinations, product

import numpy as np
import pytest
from gmpy2 import mpz
from scipy.optimize import linprog

from bilevel_milp.engine import Context
from bilevel_milp.engine.batch_simplex import BatchSimplex
from bilevel_milp.engine.exact_cone import Cone
from bilevel_milp.engine.vertices import vertices


def box(size):
    return np.block([[np.eye(size), np.zeros((size, 1))], [-np.eye(size), np.full((size, 1), 2)]])


def as_set(points):
    return {tuple(point) for point in (np.round(points, 7) + 0.0).tolist()}


@pytest.mark.parametrize("seed", range(8))
def test_the_vertices_of_a_degenerate_polytope(seed):
    draw = np.random.default_rng(seed)
    rows = np.vstack([box(4), np.c_[draw.integers(-1, 2, (4, 4)), draw.integers(0, 3, 4)]])
    equations = np.array([[1.0, 1, -1, 0, 0]] * (seed % 3)).reshape(-1, 5)
    expected = []
    for chosen in combinations(rows, 4 - bool(len(equations))):
        basis = np.vstack([*chosen, equations[:1]])
        if abs(np.linalg.det(basis[:, :4])) > 0.5:
            point = np.linalg.solve(basis[:, :4], -basis[:, 4])
            expected += [point] * bool((rows @ [*point, 1]).min() > -1e-9)
    found = vertices(rows, equations, np.zeros(4), 1000, Context())
    assert as_set(found) == as_set(expected)


def test_too_many_vertices_or_a_ray_give_nothing():
    rows, none, origin = box(5), np.zeros((0, 6)), np.zeros(5)
    assert as_set(vertices(rows, none, origin, 32, Context())) == set(product((0, 2), repeat=5))
    assert vertices(rows, none, origin, 31, Context()) is None
    assert vertices(rows[:-1], none, origin, 1000, Context()) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_of_lps(seed):
    draw = np.random.default_rng(seed)
    normals = np.vstack([box(3)[:, :3], draw.integers(-3, 4, (4, 3))])
    sides = np.vstack([box(3)[:, 3:] * [0, 0, 1], draw.integers([-3, -3, -1], [4, 4, 6], (4, 3))])
    cost, parameters = draw.normal(size=3), np.c_[draw.uniform(-2, 2, (10, 2)), np.ones(10)]
    points, terms = BatchSimplex(cost, normals, sides, Context()).solve(parameters)
    values = [linprog(cost, -normals, sides @ p, bounds=(None, None)).fun for p in parameters]
    feasible = np.array([value is not None for value in values])
    optima = np.array([value for value in values if value is not None])
    assert np.isnan(points[~feasible]).all()
    assert points[feasible] @ cost == pytest.approx(optima)
    assert (np.vecdot(terms, parameters)[~feasible] < 0).all()
    assert (terms[~feasible] @ parameters[feasible].T >= -1e-9).all()
    assert (-terms[feasible] @ parameters[feasible].T <= optima + 1e-9).all()


@pytest.mark.parametrize("largest", [3, 10**4, 10**20])  # Floats throughout, at first, and never.
@pytest.mark.parametrize("seed", range(5))
def test_a_cone_has_a_direction_or_a_proof(seed, largest):
    draw = np.random.default_rng(seed)
    floats = np.round(draw.uniform(-1, 1, (10, 5)) * largest)
    *rows, cost = np.frompyfunc(mpz, 1, 1)(floats)
    cone = Cone.of(np.vstack([rows, np.eye(5, dtype=int)]), cost).keeping(0)
    cone, rates = cone.descent(np.arange(14) < 9, Context())
    *normals, slope = floats / largest
    if rates is None:
        held = np.array([normals[i] for i in cone.proof()])
        assert linprog(slope, -held, 0 * held[:, 0], [normals[0]], [0], (-1, 1)).fun > -1e-9
    else:
        direction = np.array([mpz(rate) for rate in rates[9:-1]])
        assert [row @ direction for row in (*rows, cost)] == [*rates[:9], rates[-1]]
        assert rates[0] == 0 and min(rates[:9]) >= 0 > rates[-1]
