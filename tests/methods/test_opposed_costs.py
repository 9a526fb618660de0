"""Dualisation where the leader's variables are in the follower's costs."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.forms.brute_force import Polyhedron, dot


def drawn(seed):
    """The model, and the most that the leader can make the follower pay, less its own fees."""
    random = np.random.default_rng(seed)
    matrix, limits = random.integers(-3, 4, (3, 4)), random.integers(-2, 6, 3)
    costs, delays = random.integers(-3, 6, 4), random.integers(-2, 5, (4, 3))
    fees, bounds = random.integers(0, 4, 3), ((1, 4), (0, None))[seed % 2]
    m = pyo.ConcreteModel()
    m.x, m.follower = pyo.Var(range(3), within=pyo.Binary), bm.Follower()
    m.budget, f = pyo.Constraint(expr=sum(m.x.values()) <= 2), m.follower
    f.y = pyo.Var(range(4), bounds=bounds)
    f.rows = pyo.Constraint(
        range(3), rule=lambda f, i: dot(matrix[i], f.y.values()) <= int(limits[i])
    )
    paid = sum((int(costs[j]) + dot(delays[j], m.x.values())) * f.y[j] for j in f.y)
    f.cost = pyo.Objective(expr=-paid, sense=pyo.maximize)
    m.gain = pyo.Objective(expr=3 * paid - dot(fees, m.x.values()) + 7, sense=pyo.maximize)
    region = Polyhedron([bounds] * 4, list(zip(matrix, limits, strict=True)))
    values = (
        3 * region.least(costs + delays @ x) - fees @ x + 7
        for x in product((0, 1), repeat=3)
        if sum(x) <= 2
    )
    return m, max(filter(np.isfinite, values), default=None)


@pytest.mark.parametrize("seed", range(20))
def test_against_enumeration(seed, monkeypatch):
    monkeypatch.setattr("bilevel_milp.methods.dualise.challenge", lambda *_: None)
    m, expected = drawn(seed)
    result = bm.solve(m, "dualise")
    assert result.status == ("infeasible" if expected is None else "optimal")
    assert expected is None or (result.objective, result.sos_sets) == (pytest.approx(expected), 0)


def test_other_products_are_refused():
    m, _ = drawn(0)
    m.gain.expr += m.x[0] * m.follower.y[0]
    with pytest.raises(bm.UnsupportedError, match="'dualise' cannot handle a quadratic"):
        bm.solve(m, "dualise")
