"""The method that tries each decision."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import bilevel_milp as bm
from bilevel_milp.engine import Program
from bilevel_milp.reformulation.decisions import decisions
from tests.forms.brute_force import Polyhedron, dot


@pytest.mark.parametrize("seed", range(10))
def test_the_decisions_are_those_that_the_rows_allow(seed):
    random = np.random.default_rng(seed)
    matrix, lower = random.integers(-3, 4, (2, 4)), random.integers(-1, 1, 4)
    sides = np.append(lower, [-2, -np.inf]), np.append(lower + 2, [1, 3]) * 1.0
    program = Program(np.zeros(4), sparse.csr_array(matrix * 1.0), *sides, np.ones(4, dtype=bool))
    every = np.array(list(product(range(3), repeat=4)))
    values = (every + lower) @ matrix.T
    allowed = every[((values >= sides[0][4:]) & (values <= sides[1][4:])).all(axis=1)]
    assert decisions(program, np.arange(4), 100).toarray().tolist() == allowed.tolist()
    assert decisions(program, np.arange(4), 2) is None


@pytest.mark.parametrize("seed", range(16))
def test_against_brute_force(seed, monkeypatch):
    """The leader has a variable that no follower sees. In half, it opposes the follower."""
    monkeypatch.setattr("bilevel_milp.methods.enumeration._search", lambda *_: None)
    random = np.random.default_rng(seed)
    matrix, pull = random.integers(-3, 4, (5, 4)), random.integers(-4, 5, (5, 3))
    limits, own = random.integers(2, 9, 5), random.integers(-3, 4, 4) * [1, 1, 1, 0]
    cost = -own if seed % 2 else random.integers(-3, 4, 4)
    matrix[:4, 3], bounds = 0, (0, 5 if seed % 4 < 2 else None)

    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(range(3), within=pyo.Integers, bounds=(-1, 1)), pyo.Var(bounds=(0, 2))
    m.budget, m.follower = pyo.Constraint(expr=sum(m.x.values()) <= 1), bm.Follower()
    m.follower.y = pyo.Var(range(3), bounds=bounds)
    z = (*m.follower.y.values(), m.w)
    rows = [dot(matrix[i], z) + dot(pull[i], m.x.values()) <= int(limits[i]) for i in range(5)]
    m.follower.rows = pyo.Constraint(range(4), rule=lambda _, i: rows[i])
    m.row, m.follower.cost = pyo.Constraint(expr=rows[4]), pyo.Objective(expr=dot(own, z))
    m.cost = pyo.Objective(expr=dot(cost, z) + m.x[0])

    values = []
    for x in (x for x in product((-1, 0, 1), repeat=3) if sum(x) <= 1):
        *its_rows, last = zip(matrix, limits - pull @ x, strict=True)
        responses = Polyhedron([bounds] * 3 + [(0, 2)], its_rows).optimal(own)
        values.append(responses.below(*last).least(cost) + x[0])
    result = bm.solve(m, "enumeration")
    assert (
        result.bound == pytest.approx(min(values), abs=1e-6) and result.termination == "completed"
    )
    assert result.status in ("optimal", "infeasible", "unbounded")


def ring(count, budget):
    """Goods go from node 0 both ways round a ring, and each other node wants one unit."""
    m = pyo.ConcreteModel()
    m.cut, m.follower = pyo.Var(range(count), within=pyo.Binary), bm.Follower()
    m.budget, f = pyo.Constraint(expr=sum(m.cut.values()) <= budget), m.follower
    f.flow, f.short = (
        pyo.Var(range(count), bounds=(-count, count)),
        pyo.Var(range(1, count), bounds=(0, 1)),
    )
    f.balance = pyo.Constraint(
        range(1, count),
        rule=lambda f, k: (
            (1 - m.cut[k - 1]) * f.flow[k - 1] - (1 - m.cut[k]) * f.flow[k] + f.short[k] == 1
        ),
    )
    f.cost = pyo.Objective(expr=sum(f.short.values()))
    m.damage = pyo.Objective(expr=f.cost.expr, sense=pyo.maximize)
    return m


def test_auto_chooses_it_under_a_small_budget():
    result = bm.solve(ring(12, 2), time_limit=30)
    assert (result.status, result.method) == ("optimal", "enumeration")
    assert result.objective == pytest.approx(11)


def test_too_many_decisions_are_refused():
    with pytest.raises(
        bm.UnsupportedError, match=r"more than 200,000 values of 'cut\[0\]'.*'auto'"
    ):
        bm.solve(ring(30, 15), "enumeration")
