"""Bounds that are read from the tableau, against the children's own LPs and against enumeration."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_milp as bm
from bilevel_milp.search.complementarity import lookahead
from bilevel_milp.search.complementarity import pseudocosts as branching
from bilevel_milp.search.complementarity.lookahead import Inequalities, sharpened
from tests.oracle import disguised, false_claim, optimum, tiny


@pytest.fixture
def always(monkeypatch):
    """Look ahead at every node, however few its moves."""
    monkeypatch.setattr(branching, "_SEVERAL", 0)


def least(costs, rates, needs):
    answer = linprog(costs, -rates, -needs)
    return answer.fun if answer.status == 0 else math.inf


@pytest.mark.parametrize("seed", range(10))
def test_more_pivots_rise_to_each_childs_optimum(seed):
    random = np.random.default_rng(seed)
    costs = random.uniform(0.1, 3, 7)
    common = Inequalities(random.normal(-0.4, 1, (9, 7)), -random.uniform(0, 2, 9))
    own = Inequalities(random.normal(size=(5, 7)), random.uniform(0.5, 3, 5))
    optima = np.array(
        [
            least(costs, np.vstack([common.rates, rates]), np.append(common.needs, need))
            for rates, need in zip(*own, strict=True)
        ]
    )
    for pivots in (1, 2, 4, 30):
        rates, needs = sharpened(own, common, costs, pivots)
        bounds = np.array([least(costs, rates[[k]], needs[[k]]) for k in range(5)])
        assert (bounds <= optima * (1 + 1e-7)).all()
    assert np.minimum(bounds, 1e4) == pytest.approx(np.minimum(optima, 1e4))


def child_optimum(moves, vertex, move):
    lower, upper, program = vertex.lower.copy(), vertex.upper.copy(), moves.program
    (upper if moves.sign[move] > 0 else lower)[moves.entry[move]] = vertex.targets[move]
    entries = np.vstack([np.eye(program.width), program.matrix.toarray()])
    rows, limits = np.vstack([-entries, entries]), np.concatenate([-lower, upper])
    answer = linprog(
        program.cost, rows[limits < np.inf], limits[limits < np.inf], bounds=(None, None)
    )
    return answer.fun + program.offset if answer.status == 0 else math.inf


@pytest.mark.parametrize("wild", [False, True])
def test_no_bound_exceeds_its_childs_optimum(always, monkeypatch, wild):
    """Not even if the pivots end at any rows and weights at all."""
    penalise, pivot, met = branching.BranchingScores.penalise, lookahead._dual_simplex, []
    random = np.random.default_rng(0)

    def checked(self, vertex, among):
        before = vertex.bounds.copy()
        penalise(self, vertex, among)
        for move in np.flatnonzero(vertex.bounds > before)[::3]:
            true = child_optimum(self._moves, vertex, move)
            assert vertex.bounds[move] <= true + 1e-7 * (1 + abs(true))
            met.append(vertex.bounds[move] == pytest.approx(true, rel=1e-4))

    def disturbed(*arguments):
        rows, weights = pivot(*arguments)
        return rows, weights * random.choice([0, 0.5, 1, 3, np.nan], weights.shape)

    monkeypatch.setattr(branching.BranchingScores, "penalise", checked)
    if wild:
        monkeypatch.setattr(lookahead, "_dual_simplex", disturbed)
    for seed in range(4):
        bm.solve(bm.generate.bard_moore(14, 14, seed=seed, integer_share=seed % 2 / 2))
        bm.solve(bm.generate.judice_faustino(20, 14, seed=seed))
    assert len(met) > 100
    assert wild or np.mean(met) > 0.6


def test_looking_ahead_under_enumeration(always):
    for seed in range(200):
        problem = tiny(seed)
        status, objective = optimum(problem)
        changed, factor = disguised(problem, seed) if seed % 2 else (problem, 1.0)
        result, scaled = bm.solve(changed, "sos1"), objective and factor * objective
        assert result.status == status, problem.name
        assert not false_claim(result, status, scaled, problem.leader.maximize), problem.name
