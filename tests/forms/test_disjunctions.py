"""The leader's SOS sets, piecewise linear functions and disjunctions; a follower's convex cost."""

import math
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import bilevel_milp as bm
from tests.forms.brute_force import Polyhedron, assert_optimum, dot

EACH = np.eye(5)


class Drawn:
    """Four variables of the leader, and the response `y = max(0, slope @ x - 2)`."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.slope, self.cost = random.integers(-2, 3, 4), random.integers(-3, 4, 5)
        self.bounds = ((-2, 5), (0, None), (0, 6))[seed % 3]
        if self.bounds[1] is None:  # Most of these are bounded all the same.
            self.cost = np.append(abs(self.cost[:4]) + 1, -1)
        self.m = m = pyo.ConcreteModel()
        m.x, m.follower = pyo.Var(range(4), bounds=self.bounds), bm.Follower()
        m.follower.y = y = pyo.Var(within=pyo.NonNegativeReals)
        m.follower.need = pyo.Constraint(expr=y >= dot(self.slope, m.x.values()) - 2)
        m.follower.cost, self.z = pyo.Objective(expr=y), (*m.x.values(), y)
        m.cost = pyo.Objective(expr=dot(self.cost, self.z))

    def least(self, restrict, cost=0, constant=0):
        whole, row = Polyhedron([self.bounds] * 4 + [(0, None)]), np.append(self.slope, -1)
        pieces = whole.equal(row, 2), whole.below(row, 2).equal(EACH[4], 0)
        return min(restrict(piece).least(self.cost + cost) for piece in pieces) + constant


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("width", [1, 2])
def test_special_ordered_sets(seed, width):
    drawn = Drawn(seed)
    m, order = drawn.m, drawn.random.permutation(5).tolist()
    members = [drawn.z[j] for j in order]
    m.few = pyo.SOSConstraint(rule=lambda _: (members[::-1], [5, 4, 3, 2, 1]), sos=width)
    m.some = pyo.Constraint(expr=sum(drawn.z) >= 3)

    def window(start):
        def restrict(piece):
            for j in order[:start] + order[start + width :]:
                piece = piece.equal(EACH[j], 0)
            return piece.below(-np.ones(5), -3)

        return drawn.least(restrict)

    assert_optimum(m, min(map(window, range(6 - width))), seed < 3)


def test_a_fixed_member_keeps_its_place():
    m = Drawn(0).m
    m.cost.expr = -m.x[0] - 2 * m.x[2] - 4 * m.x[3]
    m.few = pyo.SOSConstraint(var=m.x, sos=2)
    m.x[1].fix(1)
    assert_optimum(m, -10)
    assert "special ordered set 'few'" in bm.check(m, {"x[0]": 1}).message


@pytest.mark.parametrize("seed", range(9))
def test_disjunctions(seed):
    """One of two, of which the first has a further choice; and at least one of two others."""
    drawn = Drawn(seed)
    m, rows, limits = drawn.m, drawn.random.integers(-2, 3, (6, 5)), drawn.random.integers(-3, 4, 6)
    bodies = [dot(row, drawn.z) for row in rows]
    below = [body <= int(limit) for body, limit in zip(bodies, limits, strict=True)]
    m.mode = Disjunct(range(2))
    m.mode[0].row = pyo.Constraint(
        expr=pyo.inequality(int(limits[0]) - 2, bodies[0], int(limits[0]))
    )
    m.mode[0].inner = Disjunction(expr=[[below[1]], [below[2]]])
    m.mode[1].row = pyo.Constraint(expr=bodies[3] == int(limits[3]))
    m.one = Disjunction(expr=list(m.mode.values()))
    m.any = Disjunction(expr=[[below[4]], [below[5]]], xor=False)
    m.cost.expr += 2 * m.mode[1].binary_indicator_var

    def value(first, last):
        def restrict(piece):
            piece = piece.below(rows[last], limits[last])
            if first == 3:
                return piece.equal(rows[3], limits[3])
            piece = piece.below(rows[0], limits[0]).below(-rows[0], 2 - limits[0])
            return piece.below(rows[first], limits[first])

        return drawn.least(restrict, constant=2 * (first == 3))

    result = assert_optimum(m, min(value(*each) for each in product((1, 2, 3), (4, 5))), seed < 3)
    if result.status == "optimal":
        assert m.mode[0].indicator_var.value != m.mode[1].indicator_var.value
        off = m.mode[int(m.mode[0].indicator_var.value)].row
        assert result.constraints.loc[off.name, "slack"] == math.inf
    m.mode[1].deactivate()
    assert_optimum(m, min(value(*each) for each in product((1, 2), (4, 5))), False)


@pytest.mark.parametrize("seed", range(4))
def test_the_leaders_piecewise_function_of_the_response(seed):
    drawn = Drawn(3 * seed)
    m, points, values = drawn.m, [0, 2, 3, 7, 12], drawn.random.integers(-9, 9, 5).tolist()
    m.follower.y.setub(12)
    m.fee = pyo.Var()
    m.curve = pyo.Piecewise(
        m.fee, m.follower.y, pw_pts=points, f_rule=values, pw_constr_type="EQ", warning_tol=-1.0
    )
    m.cost.expr += m.fee
    segments = []
    for (a, low), (b, high) in pairwise(zip(points, values, strict=True)):
        rate = (high - low) / (b - a)
        segments.append(
            drawn.least(
                lambda piece, a=a, b=b: piece.below(EACH[4], b).below(-EACH[4], -a),
                *(rate * EACH[4], low - rate * a),
            )
        )
    assert_optimum(m, min(segments))


def test_a_disjunction_over_an_integer_follower():
    m = pyo.ConcreteModel()
    m.x, m.follower = pyo.Var(within=pyo.Integers, bounds=(0, 9)), bm.Follower()
    m.follower.y = y = pyo.Var(within=pyo.NonNegativeIntegers)
    m.follower.room, m.follower.cost = pyo.Constraint(expr=2 * y <= m.x), pyo.Objective(expr=-y)
    m.gap = Disjunction(expr=[[y <= 1], [y >= 4]])
    m.cost = pyo.Objective(expr=abs(m.x - 5))
    assert_optimum(m, 2, single_level=False)


def dispatch(values, sense=pyo.minimize, with_total=False, kind="EQ"):
    """Two plants with piecewise costs meet the load that the leader sets."""
    m, sign = pyo.ConcreteModel(), int(sense)
    m.load_ = pyo.Var(within=pyo.Integers, bounds=(1, 11))
    m.follower = f = bm.Follower()
    f.output = pyo.Var(range(2), bounds=(0, 6))
    f.paid = pyo.Var(range(2), within=pyo.NonNegativeReals if sign > 0 else pyo.Reals)
    f.curve = pyo.Piecewise(
        *(range(2), f.paid, f.output),
        pw_pts=[0, 1, 3, 6],
        f_rule={g: [sign * float(v) for v in values[g]] for g in range(2)},
        pw_constr_type=kind,
        force_pw=True,
        warning_tol=-1.0,
    )
    f.balance = pyo.Constraint(expr=sum(f.output.values()) == m.load_)
    total = sum(f.paid.values())
    if with_total:
        f.total = pyo.Var(within=f.paid[0].domain)
        f.summed, total = pyo.Constraint(expr=f.total == total), f.total
    f.cost = pyo.Objective(expr=total, sense=sense)
    m.cost = pyo.Objective(expr=2 * f.output[0] - 3 * f.output[1] + 0.5 * m.load_)
    return m


@pytest.mark.parametrize("seed", range(8))
def test_a_followers_convex_cost(seed):
    """In the reference each segment is a variable."""
    slopes = np.sort(np.random.default_rng(seed).integers(1, 6, (2, 3)))
    values = np.pad(np.cumsum(slopes * [1, 2, 3], axis=1), ((0, 0), (1, 0)))
    sense, kind = (pyo.minimize, pyo.maximize)[seed % 2], "LB" if seed == 4 else "EQ"
    region = Polyhedron([(0, 1), (0, 2), (0, 3)] * 2)
    faces = {x: region.equal(np.ones(6), x).optimal(slopes.ravel()) for x in range(1, 12)}
    expected = min(face.least([2] * 3 + [-3] * 3) + x / 2 for x, face in faces.items())
    result = assert_optimum(m := dispatch(values, sense, seed % 4 > 1, kind), expected, seed < 2)
    face, first = faces[round(m.load_.value)], np.repeat([1, 0], 3)
    assert result.check.unique_response == (-face.least(-first) - face.least(first) < 1e-6)
    assert result.method == "sos1"


@pytest.mark.parametrize("fault", ["concave", "maximised", "held up"])
def test_a_followers_other_piecewise_functions_are_refused(fault):
    m = dispatch([[0, 5, 7, 8] if fault == "concave" else [0, 1, 5, 20]] * 2)
    if fault == "maximised":
        m.follower.cost.sense = pyo.maximize
    if fault == "held up":
        m.follower.paid[0].setlb(3)
    with pytest.raises(bm.UnsupportedError, match=r"follower\.curve\[0\].*pw_repn='INC'"):
        bm.solve(m)


@pytest.mark.parametrize("values", [(0, 2, 8, 28), (0, 8, 14, 16)])
def test_weights_that_the_followers_objective_prices_itself(values):
    """The slopes of the convex one are 1, 2 and 4, so at a price of 3 it makes 5."""
    m = pyo.ConcreteModel()
    m.price, m.follower = pyo.Var(bounds=(0, 3)), bm.Follower()
    f = m.follower
    f.y, f.weight = pyo.Var(), pyo.Var(range(4), within=pyo.NonNegativeReals)
    f.set = pyo.SOSConstraint(var=f.weight, sos=2)
    f.total = pyo.Constraint(expr=sum(f.weight.values()) == 1)
    f.made = pyo.Constraint(expr=f.y == dot((0, 2, 5, 10), f.weight.values()))
    f.cost = pyo.Objective(expr=dot(values, f.weight.values()) - m.price * f.y)
    m.cost = pyo.Objective(expr=-f.y)
    if values[-1] == 28:
        assert_optimum(m, -5)
    else:
        with pytest.raises(bm.UnsupportedError, match="not a convex cost"):
            bm.solve(m)
