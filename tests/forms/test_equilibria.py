"""Complementarity conditions: as a follower, among the leader's constraints, and on their own."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements

import bilevel_milp as bm
from tests.forms.brute_force import Polyhedron, assert_optimum, dot


class Drawn:
    """`y[i]` is complementary to `matrix[i] @ (x, y) + shift[i]`. y[0] has the upper bound 3."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.matrix, self.shift = random.integers(-2, 3, (3, 4)), random.integers(-4, 5, 3)
        if seed % 2:  # Monotone, and often not strictly so.
            root, twist = random.integers(-1, 2, (2, 3)), np.triu(random.integers(-1, 2, (3, 3)))
            self.matrix[:, 1:] = root.T @ root + (twist - twist.T) * (seed % 4 == 1)
        self.cost = random.integers(-3, 4, 4)

    def model(self, in_follower=True):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 4))
        m.market = f = bm.Follower() if in_follower else pyo.Block()
        f.y, f.balance = pyo.Var(range(3)), ComplementarityList()
        z = (m.x, *f.y.values())
        loss = [dot(row, z) + int(b) for row, b in zip(self.matrix, self.shift, strict=True)]
        f.balance.add(complements(pyo.inequality(0, f.y[0], 3), loss[0]))
        f.balance.add(complements(f.y[1] >= 0, loss[1] >= 0))
        f.balance.add(complements(-loss[2] <= 0, 2 * f.y[2] + 1 >= 1))
        m.cost = pyo.Objective(expr=dot(self.cost, z))
        return m

    def pieces(self, x=(0, 4)):
        for states in product((0, None, 3), (0, None), (0, None)):
            piece = Polyhedron([x, (0, 3), (0, None), (0, None)])
            for i, (state, row, b) in enumerate(zip(states, self.matrix, self.shift, strict=True)):
                if state is None:
                    piece = piece.equal(row, -b)
                else:
                    sign = 1 if state else -1
                    piece = piece.equal(np.eye(4)[1 + i], state).below(sign * row, -sign * b)
            yield piece

    def least(self, cost, x=(0, 4)):
        return min(piece.least(cost) for piece in self.pieces(x))


@pytest.mark.parametrize("seed", range(16))
def test_against_enumeration(seed):
    drawn = Drawn(seed)
    result = assert_optimum(m := drawn.model(), drawn.least(drawn.cost), seed < 6)
    assert result.follower_objectives.empty
    if result.status == "optimal":
        x, check, direction = (m.x.value,) * 2, result.check, np.array([0, 1, math.pi, -math.e])
        width = -drawn.least(-direction, x) - drawn.least(direction, x)
        assert check.unique_response == (width < 1e-6)
        assert check.worst_case == pytest.approx(-drawn.least(-drawn.cost, x), abs=1e-5)
        assert check.unique_response or bm.check(m, check.alternative).feasible


@pytest.mark.parametrize("seed", range(4))
def test_without_a_follower(seed):
    drawn = Drawn(seed)
    result = assert_optimum(drawn.model(in_follower=False), drawn.least(drawn.cost))
    assert set(result.variables["level"]) == {"leader"}


def market(count):
    """Each firm sells until the price, 20 less the total, is its cost: 2 + tax + its sales."""
    m = pyo.ConcreteModel()
    m.tax = pyo.Var(bounds=(0, 18))
    m.market = f = bm.Follower()
    f.sold, f.price = pyo.Var(range(count)), pyo.Var()
    f.demand = pyo.Constraint(expr=f.price == 20 - sum(f.sold.values()))
    f.entry = Complementarity(
        range(count),
        rule=lambda f, i: complements(f.sold[i] >= 0, 2 + m.tax + f.sold[i] >= f.price),
    )
    m.cost = pyo.Objective(expr=-m.tax * sum(f.sold.values()))
    return m


def test_a_large_monotone_market_with_a_revenue():
    """Together they sell (18 - tax) * 40 / 41."""
    result = bm.solve(m := market(40), time_limit=30)
    assert (result.status, result.method) == ("optimal", "sos1")
    assert (result.objective, m.tax.value) == pytest.approx((-81 * 40 / 41, 9), rel=1e-4)
    assert result.check.unique_response and "equilibrium is unique" in result.message


def test_the_check_names_the_condition():
    verdict = bm.check(
        market(2), {"tax": 0, "market.sold[0]": 9, "market.sold[1]": 7, "market.price": 4}
    )
    assert verdict.feasible is False and "condition 'market.entry[0]'" in verdict.message


def test_compare():
    drawn = Drawn(1)
    table = bm.compare(drawn.model(), ["sos1", bm.BigM(100), "kth_best"])
    assert table["objective"][:2].tolist() == pytest.approx([drawn.least(drawn.cost)] * 2)
    assert "complementarity conditions ('market.balance[1]'" in table["message"][2]


def test_the_leader_does_one_of_two_things():
    """The follower delivers up to 3 of the one, and up to 2 of the other, which pays double."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), within=pyo.NonNegativeReals)
    m.either = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    m.follower = f = bm.Follower()
    f.y = pyo.Var(range(2), bounds=lambda _, i: (0, 3 - i))
    f.ordered = pyo.Constraint(range(2), rule=lambda f, i: f.y[i] <= m.x[i])
    f.cost = pyo.Objective(expr=-sum(f.y.values()))
    m.cost = pyo.Objective(expr=0.1 * sum(m.x.values()) - f.y[0] - 2 * f.y[1])
    assert assert_optimum(m, -3.8).check.unique_response


def test_a_nonlinear_condition():
    pytest.importorskip("pyscipopt")
    m = pyo.ConcreteModel()
    m.x, m.market = pyo.Var(bounds=(-1, 8)), bm.Follower()
    m.market.y = y = pyo.Var(bounds=(None, 10))
    m.market.entry = Complementarity(expr=complements(y >= 0, y**3 - m.x >= 0))
    m.cost = pyo.Objective(expr=m.x - 3 * y)  # y**3 - 3 y is least at 1.
    result = bm.solve(m, time_limit=20)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2, abs=1e-5))
