"""The method that tries each decision."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import linprog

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
    monkeypatch.setattr("bilevel_milp.methods.enumeration._NODE_SHARE", 0)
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


def shed(lines, supply, load, cut):
    """The least load that a DC network loses without these lines, by SciPy."""
    buses, count = len(load), len(lines)
    equal = np.zeros((buses + count, 3 * buses + count))
    equal[:buses, : 2 * buses] = np.tile(np.eye(buses), 2)
    for k, (a, b, gain, _) in enumerate(lines):
        equal[[a, b, buses + k], 3 * buses + k] = -1, 1, 1
        equal[buses + k, [2 * buses + a, 2 * buses + b]] = np.array([-gain, gain]) * (k not in cut)
    bounds = [(0, most) for most in (*supply, *load)] + [(-3, 3)] * buses
    bounds += [(-line[3], line[3]) for line in lines]
    cost = np.repeat([0, 1, 0], [buses, buses, buses + count])
    return linprog(cost, A_eq=equal, b_eq=[*load, *[0] * count], bounds=bounds).fun


@pytest.mark.parametrize("seed", range(4))
def test_repaired_responses_cut_off_no_attack(seed):
    """Odd seeds state a cut line by a product, and even ones by big-M rows."""
    random, buses = np.random.default_rng(seed), range(7)
    ends = [(b, (b + 1) % 7) for b in buses] + [random.choice(7, 2, False) for _ in range(5)]
    lines = [(int(a), int(b), *random.integers([20, 10], [90, 60]).tolist()) for a, b in ends]
    supply, load = (random.integers(0, 3, 7) * 30).tolist(), random.integers(5, 30, 7).tolist()

    m = pyo.ConcreteModel()
    m.cut, m.follower = pyo.Var(range(12), within=pyo.Binary), (f := bm.Follower())
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= 2)
    f.output = pyo.Var(buses, bounds=lambda _, b: (0, supply[b]))
    f.shed, f.angle = (
        pyo.Var(buses, bounds=lambda _, b: (0, load[b])),
        pyo.Var(buses, bounds=(-3, 3)),
    )
    f.flow = pyo.Var(range(12), bounds=lambda _, k: (-lines[k][3], lines[k][3]))
    f.rows, net = pyo.ConstraintList(), [f.output[b] + f.shed[b] for b in buses]
    for k, (a, b, gain, most) in enumerate(lines):
        net[a], net[b], ohm = (
            net[a] - f.flow[k],
            net[b] + f.flow[k],
            gain * (f.angle[a] - f.angle[b]),
        )
        if seed % 2:
            f.rows.add(f.flow[k] == (1 - m.cut[k]) * ohm)
        for sign in () if seed % 2 else (1, -2):
            f.rows.add(sign * (f.flow[k] - ohm) <= abs(sign) * 6 * gain * m.cut[k])
            f.rows.add(sign * f.flow[k] <= abs(sign) * most * (1 - m.cut[k]))
    f.balance = pyo.Constraint(buses, rule=lambda _, b: net[b] == load[b])
    f.cost = pyo.Objective(expr=sum(f.shed.values()))
    m.damage = pyo.Objective(expr=f.cost.expr - 0.5 * m.cut[seed], sense=pyo.maximize)

    attacks = [cut for size in range(3) for cut in combinations(range(12), size)]
    worst = max(shed(lines, supply, load, cut) - 0.5 * (seed in cut) for cut in attacks)
    result = bm.solve(m, "enumeration")
    assert result.status == "optimal" and result.objective == pytest.approx(worst)
    assert result.nodes < len(attacks) * 0.7 and "79 decisions" in result.message
