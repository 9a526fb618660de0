from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.plot.plane import Plane
from tests.support import KNOWN, example, known

FLAT = [name for name, record in KNOWN.items() if len(record["variables"]) == 2]
FLAT.remove("bard1998_ex8_7_1")  # Its follower is quartic.


def drawn(ax, label):
    lines = (line for line in ax.lines if line.get_label().startswith(label))
    return {tuple(sorted(map(tuple, line.get_xydata().tolist()))) for line in lines}


def legend(ax):
    return " | ".join(text.get_text() for text in ax.get_legend().get_texts())


def test_the_books_example(ax):
    assert bm.plot.region(known("bard1998_ex5_1_1"), ax) is ax
    assert set(map(tuple, ax.patches[0].get_xy())) == {(1, 2), (2, 1), (4, 4), (3, 6)}
    assert drawn(ax, "inducible region") == {((1, 2), (2, 1)), ((2, 1), (4, 4))}
    assert drawn(ax, "relaxed optimum") == {((3, 6),)}
    assert drawn(ax, "bilevel optimum") == {((4, 4),)}


def test_the_books_integer_example(ax):
    bm.plot.region(known("bard1998_ex6_3_1"), ax)
    points = {(1, 2), (2, 2), *((x, 1) for x in range(3, 9))}
    assert drawn(ax, "inducible region") == {(point,) for point in points}


def test_an_infimum_that_no_point_reaches(ax):
    bm.plot.region(known("bard1998_sec6_2_not_attained"), ax)
    assert drawn(ax, "open end") == {((0, 1),), ((0.5, 0),)}
    assert "not attained, 0.5" in legend(ax)


@pytest.mark.parametrize("name", FLAT)
def test_the_geometry_has_the_published_optimum(name):
    plane, expected = Plane(bm.Problem.from_pyomo(known(name))), KNOWN[name]["expected"]
    best = plane.optimum(plane.inducible)
    assert (best and plane.value(best.point)) == pytest.approx(expected.get("objective"))


def test_the_geometry_agrees_with_solve_on_random_problems():
    for seed in range(20):
        problem = bm.generate.bard_moore(1, 1, 4, seed=seed, max_rhs=200, integer_share=seed % 2)
        plane = Plane(problem)
        value = plane.value(plane.optimum(plane.inducible).point)
        assert value == pytest.approx(bm.solve(problem).objective)


def test_an_indifferent_follower_induces_the_whole_region():
    model = known("bard1998_ex5_1_1")
    model.follower.goal.expr = 0 * model.follower.y
    plane = Plane(bm.Problem.from_pyomo(model))
    assert plane.region in [piece.corners for piece in plane.inducible]


def test_a_leaders_row_cuts_the_inducible_region_in_two(ax):
    model = known("bard1998_ex5_1_1")
    model.floor = pyo.Constraint(expr=model.follower.y >= 1.75)
    bm.plot.region(model, ax)
    assert drawn(ax, "inducible region") == {((1, 2), (1.25, 1.75)), ((2.5, 1.75), (4, 4))}


@pytest.mark.parametrize(("bounds", "verdict"), [((0, None), "unbounded"), ((3, 2), "infeasible")])
def test_a_problem_without_an_optimum_says_why(ax, bounds, verdict):
    model = example("pineda_morales")
    model.x.bounds = bounds
    bm.plot.region(model, ax)
    assert f"the bilevel problem is {verdict}" in legend(ax)
    assert np.abs(ax.axis()).max() < 10


def test_a_name_is_not_read_as_mathematics(ax):
    model = example("pineda_morales")
    model.del_component(x := model.x)
    model.add_component(r"$\oops$", x)
    assert "oops" in bm.plot.region(model, ax).get_xlabel()


def test_what_cannot_be_drawn(ax):
    with pytest.raises(bm.UnsupportedError, match="the leader has 'x1', 'x2'"):
        bm.plot.region(bm.generate.bard_moore(2, 1), ax)
    model = example("pineda_morales")
    model.follower.y.domain = pyo.NonNegativeIntegers
    with pytest.raises(bm.UnsupportedError, match=r"integer variable 'follower\.y'"):
        bm.plot.region(model, ax)
    model.follower.cost.expr = -(model.follower.y**2)
    with pytest.raises(bm.UnsupportedError, match="not convex"):
        bm.plot.region(model, ax)


@pytest.mark.parametrize("quadratic", [False, True])
def test_integer_responses_agree_with_brute_force(quadratic):
    for seed in range(15):
        problem = bm.generate.bard_moore(
            1, 1, 3, seed=seed, density=1, max_coefficient=6, max_rhs=30, quadratic=quadratic
        )
        columns = replace(problem.columns, integer=[True, True], upper=[9, 9])
        rows, follower, expected = problem.rows, problem.followers[0], set()
        for x in range(10):
            points = np.array([(x, y) for y in range(10)])
            activity = points @ rows.matrix.T
            points = points[((rows.lower <= activity) & (activity <= rows.upper)).all(axis=1)]
            costs = np.array([follower.at(point) for point in points])
            expected |= set(map(tuple, points[costs == costs.min(initial=np.inf)].tolist()))
        pieces = Plane(replace(problem, columns=columns)).inducible
        assert {corner for piece in pieces for corner in piece.corners} == expected
