import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from bilevel_milp.errors import OptionError
from bilevel_milp.generate import bard_moore, judice_faustino
from bilevel_milp.problem import LEADER


def data(problem):
    rows, costs = problem.rows, (problem.leader.cost, problem.followers[0].cost)
    return np.concatenate([rows.matrix.toarray().ravel(), rows.lower, rows.upper, *costs])


def assert_feasible_and_bounded(problem):
    """The largest sum of the nonnegative variables exists, with the integer ones at zero too."""
    rows, columns = problem.rows, problem.columns
    region = LinearConstraint(rows.matrix, rows.lower, rows.upper)
    for upper in (columns.upper, np.where(columns.integer, 0, columns.upper)):
        assert milp(-np.ones(len(columns)), constraints=region, bounds=Bounds(0, upper)).status == 0
    assert (abs(rows.matrix).sum(axis=1) > 0).all()


@pytest.mark.parametrize("generator", [bard_moore, judice_faustino])
def test_the_seed_decides_the_instance(generator):
    assert np.array_equal(data(generator(seed=3)), data(generator(seed=3)))
    assert not np.array_equal(data(generator(seed=3)), data(generator(seed=4)))


@pytest.mark.parametrize("density", [0, 0.08, 0.4, 1])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 1, 6), (3, 2, 2), (28, 12, 16)])
def test_small_instances_have_an_optimum(sizes, density):
    for seed in range(6):
        share = seed % 3 / 2
        assert_feasible_and_bounded(
            bard_moore(*sizes, seed=seed, density=density, integer_share=share)
        )
        assert_feasible_and_bounded(judice_faustino(*sizes, seed=seed, density=density))


def test_bard_moore_has_the_papers_distribution_at_500_variables():
    problem = bard_moore(300, 200, integer_share=0.5)
    rows, entries = problem.rows, problem.rows.matrix.data
    assert_feasible_and_bounded(problem)
    assert rows.matrix.shape == (200, 500)
    assert len(entries) / (200 * 500) == pytest.approx(0.4, abs=0.01)
    assert (entries.min(), entries.max()) == (-15, 45)
    assert np.mean(entries < 0) == pytest.approx(0.25, abs=0.01)
    assert np.isfinite(rows.lower).mean() == pytest.approx(0.3, abs=0.1)
    rhs = np.where(np.isfinite(rows.lower), rows.lower, rows.upper)
    assert 0 <= rhs.min() < rhs.max() <= 50
    assert (problem.leader.cost.min(), problem.leader.cost.max()) == (-20, 20)
    assert problem.leader.maximize and problem.followers[0].maximize
    assert (problem.columns.owner[problem.columns.integer] == LEADER).sum() == 150
    assert problem.columns.integer.sum() == 150


def test_the_ill_conditioned_ranges():
    problem = bard_moore(max_coefficient=750_000, max_cost=10**6, max_rhs=10**6)
    assert_feasible_and_bounded(problem)
    assert -250_000 <= problem.rows.matrix.min() < -200_000
    assert 500_000 < np.abs(problem.leader.cost).max() <= 10**6


def test_the_quadratic_follower_is_convex_and_changes_nothing_else():
    problem = bard_moore(6, 9, quadratic=True)
    hessian = problem.followers[0].hessian.toarray()
    assert np.array_equal(data(problem), data(bard_moore(6, 9)))
    assert np.array_equal(hessian, hessian.T)
    assert np.linalg.eigvalsh(hessian[6:, 6:]).min() > 0
    assert hessian[:6, 6:].any() and not hessian[:6, :6].any()


def test_the_families_of_judice_and_faustino():
    calm = judice_faustino(120, 50, family="nonconflicting")
    opposed = judice_faustino(120, 50, family="conflicting")
    hansen = judice_faustino(120, 40, family="hansen")
    assert (calm.rows.matrix != opposed.rows.matrix).nnz == 0
    assert calm.rows.matrix.nnz / 170 == pytest.approx(5, abs=0.5)
    assert hansen.rows.matrix.nnz / (160 * 40) == pytest.approx(0.17, abs=0.02)
    assert calm.leader.cost.min() > 0 and calm.followers[0].cost.min() == 0
    assert opposed.leader.cost.min() > 0 and (opposed.followers[0].cost < 0).sum() == 25
    assert hansen.leader.cost.min() < 0
    for problem in (calm, opposed, hansen):
        assert np.isinf(problem.rows.upper).all()
        assert_feasible_and_bounded(problem)


@pytest.mark.parametrize(
    ("generator", "arguments"),
    [
        (bard_moore, {"n_leader": 0}),
        (bard_moore, {"n_follower": 2.5}),
        (bard_moore, {"n_rows": -1}),
        (bard_moore, {"density": 40}),
        (bard_moore, {"integer_share": float("nan")}),
        (bard_moore, {"seed": None}),
        (bard_moore, {"seed": 2**32}),
        (judice_faustino, {"family": "friendly"}),
        (judice_faustino, {"density": "low"}),
    ],
)
def test_a_bad_argument_is_named(generator, arguments):
    with pytest.raises(OptionError, match=next(iter(arguments))):
        generator(**arguments)
