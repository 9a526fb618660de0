"""The vertices of a polytope, and the critical regions of a parametric LP."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from bilevel_milp.engine import Context, Program
from bilevel_milp.engine.double_description import Polytope
from bilevel_milp.engine.parametric import ParametricLP


def distinct(points):
    return {tuple(point) for point in np.round(points, 9) + 0.0}


@pytest.mark.parametrize("seed", range(12))
def test_the_vertices_are_those_of_every_choice_of_inequalities(seed):
    """Small whole numbers make many of them degenerate, and some polytopes flat or empty."""
    random, size = np.random.default_rng(seed), 2 + seed % 3
    rows, limits = random.integers(-1, 2, (6, size)) * 1.0, random.integers(-seed % 2 - 1, 3, 6)
    polytope = Polytope(-np.ones(size), np.ones(size))
    for row, limit in zip(rows, limits, strict=True):
        polytope.cut(row, float(limit))

    rows = np.vstack([rows, np.eye(size), -np.eye(size)])
    limits = np.append(limits, np.ones(2 * size))
    chosen = [list(c) for c in combinations(range(len(rows)), size)]
    points = [
        np.linalg.solve(rows[c], limits[c]) for c in chosen if abs(np.linalg.det(rows[c])) > 0.5
    ]
    assert distinct(polytope.points) == distinct(
        [p for p in points if (rows @ p <= limits + 1e-9).all()]
    )


@pytest.mark.parametrize("seed", range(8))
def test_each_bounded_lp_of_the_box_is_solved_by_a_region_that_holds_it(seed):
    random, size = np.random.default_rng(seed), 1 + seed % 3
    matrix, slopes = random.integers(-1, 4, (3, 5)) * 1.0, random.integers(-3, 4, (5, size)) * 1.0
    cost, limits = random.integers(-2, 3, 5) * 1.0, random.integers(1, 6, 3)
    matrix[:, 0], cost[0] = -abs(matrix[:, 0]), 1.0  # A ray, which pays for some parameters.
    bounds = np.append(np.zeros(5), [-np.inf] * 3), np.array([np.inf, 2, 2, 2, 2, *limits])
    program = Program.continuous(cost, sparse.csr_array(matrix), *bounds)
    lp = ParametricLP(program, slopes, np.outer([-1.0, 1.0], np.ones(size)), Context())
    regions = lp.regions(1000)

    def holds(region, p):
        hull = np.vstack([region.corners.T, np.ones(len(region.corners))])
        return linprog(0 * hull[0], A_eq=hull, b_eq=[*p, 1]).success

    for p in random.uniform(-1, 1, (8, size)):
        c = cost + slopes @ p
        solved = linprog(c, matrix, limits, bounds=[(0, None)] + [(0, 2)] * 4)
        if solved.success:
            best = min(regions, key=lambda region: c @ region.solution)
            assert c @ best.solution == pytest.approx(solved.fun) and holds(best, p)
        else:
            assert any(c @ ray < 0 for ray in lp.rays)
    assert max(region.error for region in regions) < 1e-10


def test_too_many_vertices_end_the_search():
    program = Program.continuous(np.zeros(2), sparse.csr_array((0, 2)), np.zeros(2), np.ones(2))
    box = np.array([[-1.0, -1.0], [1.0, 1.0]])
    assert len(ParametricLP(program, np.eye(2), box, Context()).regions(100)) == 4
    assert ParametricLP(program, np.eye(2), box, Context()).regions(9) is None
