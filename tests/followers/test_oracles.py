"""Each kind of oracle, against every response at every decision."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_milp as bm
from bilevel_milp.engine import Verdict
from bilevel_milp.followers import oracle_for
from bilevel_milp.problem import LEADER
from bilevel_milp.reformulation.interdiction import Interdiction
from bilevel_milp.reformulation.standard_form import StandardForm
from tests.integer import brute_force


def within(rows, points, which):
    activity = (points @ rows.matrix.T)[:, which]
    return ((rows.lower[which] - 1e-9 <= activity) & (activity <= rows.upper[which] + 1e-9)).all(1)


@pytest.mark.parametrize("draw", [brute_force.general, brute_force.interdiction])
def test_integer_followers(draw):
    kinds = Counter()
    for problem in (p for p in map(draw, range(40)) if p.columns.integer.all()):
        form, leads = StandardForm(problem), problem.columns.owner == LEADER
        oracle = oracle_for(form, bm.Context(), Interdiction.of(form))
        responses, cost = brute_force.grid(problem, ~leads), problem.followers[0].cost
        for decision in brute_force.grid(problem, leads)[::3]:
            points = decision + responses
            verdict, best = oracle.complete(points[0], leads)
            points = points[within(problem.rows, points, problem.rows.owner != LEADER)]
            points = points[points @ cost <= (points @ cost).min(initial=np.inf) + 1e-9]
            points = points[within(problem.rows, points, problem.rows.owner == LEADER)]
            assert verdict is (Verdict.OPTIMAL if len(points) else Verdict.INFEASIBLE)
            if len(points):
                assert problem.leader.at(best) == pytest.approx(min(map(problem.leader.at, points)))
                kinds[type(oracle).__name__] += 1
    assert kinds["MILPOracle"] and (draw is brute_force.general or kinds["KnapsackOracle"])


def test_a_continuous_follower(book):
    form = StandardForm(problem := bm.Problem.from_pyomo(book))
    oracle, (x_unit, y_unit) = oracle_for(form, bm.Context()), form.scaling.unit[:2]
    matrix, rows = problem.rows.matrix.toarray(), problem.rows
    for x in np.linspace(0, 5, 11):
        limits = np.concatenate([rows.upper - matrix[:, 0] * x, matrix[:, 0] * x - rows.lower])
        sides = np.vstack([matrix[:, 1:], -matrix[:, 1:]])[limits < np.inf]
        expected = linprog([1.0], sides, limits[limits < np.inf])
        verdict, response = oracle.respond(np.array([x / x_unit]))
        assert verdict is (Verdict.OPTIMAL if expected.success else Verdict.INFEASIBLE)
        assert response is None or response * y_unit == pytest.approx(expected.x)
