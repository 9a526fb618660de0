"""A leader's binary or bounded integer times a variable."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.forms.brute_force import Polyhedron, assert_optimum, dot

DECISIONS = list(product((0, 1), (0, 1), range(-1, 2)))


class Drawn:
    """Row `i` has the coefficients `slopes[i] @ (1, a, b, n, a * b)`. The last is the leader's."""

    def __init__(self, seed, bounds=(-2, 4)):
        random = np.random.default_rng(seed)
        self.slopes = random.integers(-3, 4, (4, 3, 5)) * (random.random((4, 3, 5)) < 0.35)
        self.slopes[:, :, 0] = random.integers(-3, 4, (4, 3))
        self.limits, self.own = random.integers(1, 9, 4), random.integers(-4, 5, 3)
        self.cost, self.fees = random.integers(-4, 5, 3), random.integers(-3, 4, 3)
        self.bonus, self.bounds = random.integers(-2, 3, 3) * (seed % 2), bounds

    def model(self, within=pyo.Reals, coupled=True):
        m = pyo.ConcreteModel()
        m.a, m.b = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
        m.n = pyo.Var(within=pyo.Integers, bounds=(-1, 1))
        m.follower = f = bm.Follower()
        f.y = pyo.Var(range(3), within=within, bounds=self.bounds)
        y, factors = list(f.y.values()), (1, m.a, m.b, m.n, m.a * m.b)
        rows = [
            sum(dot(slope, factors) * v for slope, v in zip(row, y, strict=True)) <= int(limit)
            for row, limit in zip(self.slopes, self.limits, strict=True)
        ]
        f.rows = pyo.Constraint(range(3), rule=lambda _, i: rows[i])
        m.row = pyo.Constraint(expr=rows[3] if coupled else m.a <= 1)
        f.cost = pyo.Objective(expr=dot(self.own, y))
        bonus = m.a * dot(self.bonus, y) if coupled else 0
        m.cost = pyo.Objective(expr=dot(self.cost, y) + dot(self.fees, (m.a, m.b, m.n)) + bonus)
        return m

    def matrix(self, a, b, n):
        return self.slopes @ (1, a, b, n, a * b)

    def follower(self, decision):
        rows = list(zip(self.matrix(*decision)[:3], self.limits[:3], strict=True))
        return Polyhedron([self.bounds] * 3, rows)

    def value(self, decision):
        responses = self.follower(decision).optimal(self.own)
        allowed = responses.below(self.matrix(*decision)[3], self.limits[3])
        return allowed.least(self.cost + decision[0] * self.bonus) + self.fees @ decision


@pytest.mark.parametrize(
    "seed", [0, 2, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 4, 5))]
)
@pytest.mark.parametrize("bounds", [(-2, 4), (0, None), (None, None), (0, 1e9)])
def test_against_enumeration(seed, bounds):
    drawn = Drawn(seed, bounds)
    if bounds[1] == 1e9:  # Rows, not bounds, are to decide the optimum.
        drawn.own = abs(drawn.own) + 1
    result = assert_optimum(drawn.model(), min(map(drawn.value, DECISIONS)), seed < 2)
    assert "scip" not in result.method


@pytest.mark.parametrize("seed", range(4))
def test_an_integer_follower(seed):
    drawn, values = Drawn(seed, (0, 3)), [math.inf]
    points = np.array(list(product(range(4), repeat=3)))
    for decision in DECISIONS:
        kept = points @ drawn.matrix(*decision).T <= drawn.limits
        own = np.where(kept[:, :3].all(axis=1), points @ drawn.own, math.inf)
        responses = points[(own == own.min()) & kept.all(axis=1)]
        values += list(responses @ (drawn.cost + decision[0] * drawn.bonus) + drawn.fees @ decision)
    assert_optimum(drawn.model(pyo.Integers), min(values), single_level=False)


@pytest.mark.parametrize("seed", range(4))
def test_a_pessimistic_leader(seed):
    drawn = Drawn(seed)
    drawn.own[0] = 0  # So that there are ties.
    worst = (
        drawn.fees @ x - drawn.follower(x).optimal(drawn.own).least(-drawn.cost) for x in DECISIONS
    )
    result = bm.solve(drawn.model(coupled=False), response="pessimistic")
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(worst), abs=1e-5))


@pytest.mark.parametrize("most", [10, None])
def test_prices_are_those_of_the_model(most):
    """With the line in, 6 units come at 2 and the price is 2. With it out, the price is 9."""
    m = pyo.ConcreteModel()
    m.out = pyo.Var(within=pyo.Binary)
    m.market = f = bm.Follower()
    f.far, f.near = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, most))
    f.balance = pyo.Constraint(expr=(1 - m.out) * f.far + f.near == 6)
    f.cost = pyo.Objective(expr=2 * f.far + 9 * f.near)
    m.price = bm.Dual(f.balance)
    m.cost = pyo.Objective(expr=3 * m.out - m.price)
    result = assert_optimum(m, -6)
    assert result.constraints["dual"].to_dict() == {"market.balance": pytest.approx(9)}
    assert result.check.unique_response and result.check.unique_duals
    assert not bm.check(m, {"out": 0}).feasible


def test_options_for_scip_still_reach_it():
    pytest.importorskip("pyscipopt")
    drawn = Drawn(0)
    result = bm.solve(drawn.model(), solver_options={"limits/nodes": 10_000})
    assert result.objective == pytest.approx(min(map(drawn.value, DECISIONS)), abs=1e-5)
    assert result.method == "sos1(solver=scip)"
