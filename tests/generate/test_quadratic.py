from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog, minimize, nnls

from bilevel_milp.errors import OptionError
from bilevel_milp.generate import calamai_vicente
from bilevel_milp.problem import LEADER


class Pieces:
    """The inducible region as a union of polyhedra over (z, multipliers), one an active set."""

    def __init__(self, problem):
        rows, (follower,) = problem.rows, problem.followers
        matrix, own = rows.matrix.toarray(), problem.columns.owner != LEADER
        bound = np.concatenate([rows.upper, -rows.lower])
        finite = np.isfinite(bound)
        self.g, self.h = np.vstack([matrix, -matrix])[finite], bound[finite]
        self.followers = np.tile(rows.owner != LEADER, 2)[finite]
        self.equal = np.tile(rows.lower == rows.upper, 2)[finite]
        self.hessian, self.cost, self.own = follower.hessian.toarray()[own], follower.cost[own], own
        self.leader = problem.leader

    def active_sets(self):
        free = self.followers & ~self.equal
        for choice in product([False, True], repeat=free.sum()):
            active = self.equal.copy()
            active[free] = choice
            yield active

    def contains(self, active, z):
        normals, gradient = self.g[active][:, self.own].T, self.hessian @ z + self.cost
        residual = nnls(normals, -gradient)[1] if active.any() else np.linalg.norm(gradient)
        return residual < 1e-4 and np.allclose(self.g[active] @ z, self.h[active], atol=1e-4)

    def minimiser(self, active):
        n, k = self.g.shape[1], active.sum()
        g = np.hstack([self.g, np.zeros((len(self.g), k))])
        equal = np.vstack([g[active], np.hstack([self.hessian, self.g[active][:, self.own].T])])
        rhs = np.concatenate([self.h[active], -self.cost])
        bounds = [(None, None)] * n + [(0, None)] * k
        start = linprog(np.zeros(n + k), g, self.h, equal, rhs, bounds).x
        if start is None:
            return None
        _, singular, vt = np.linalg.svd(equal)
        along = vt[np.sum(singular > 1e-9) :].T
        limits = np.vstack([-g, np.eye(n + k)[n:]])
        room, rate = limits @ start + np.append(self.h, np.zeros(k)), limits @ along
        if not along.size:
            return start[:n]
        step = minimize(
            lambda t: self.leader.at((start + along @ t)[:n]),
            np.zeros(along.shape[1]),
            constraints={"type": "ineq", "fun": lambda t: room + rate @ t + 1e-9},
            method="SLSQP",
            tol=1e-13,
        )
        return (start + along @ step.x)[:n]


def local_minima(problem):
    """The points that minimise the leader's convex objective on every piece that they lie in."""
    pieces, minima = Pieces(problem), []
    best = [(a, z) for a in pieces.active_sets() if (z := pieces.minimiser(a)) is not None]
    for _, z in best:
        is_minimum = all(np.allclose(z, w, atol=1e-4) for a, w in best if pieces.contains(a, z))
        if is_minimum and not any(np.allclose(z, seen, atol=1e-4) for seen in minima):
            minima.append(z)
    return minima


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ((2, 2), {}),
        ((2, 2), {"cases": (0, 0, 2, 0), "density": 0.5}),
        ((2, 3), {"cases": (1, 0, 1, 0), "shift": 2.5}),
        ((3, 2), {"rho": [1.5, 2], "bounded": True, "shift": -1}),
        ((3, 3), {"cases": (1, 1, 0, 0), "constraints": "reduced"}),
        ((3, 5), {"cases": (1, 0, 0, 1), "constraints": "reduced", "equalities": 3}),
        ((5, 3), {"cases": (1, 0, 1, 1), "constraints": "strip", "equalities": 1}),
        ((3, 3), {"cases": (1, 1, 1, 0), "constraints": "quarter"}),
    ],
)
def test_value_point_and_counts_agree_with_enumeration(sizes, options):
    problem = calamai_vicente(*sizes, seed=1, condition=3, **options)
    minima = local_minima(problem)
    values = np.array([problem.leader.at(z) for z in minima])
    is_global = values < values.min() + 1e-6
    assert problem.known_objective == pytest.approx(values.min(), abs=1e-6)
    assert (problem.global_minima, problem.local_minima) == (is_global.sum(), (~is_global).sum())
    assert any(np.allclose(z, problem.known_point, atol=1e-4) for z in np.array(minima)[is_global])


def test_the_value_agrees_with_scip():
    scip = pytest.importorskip("pyscipopt")
    problem = calamai_vicente(5, 4, cases=(1, 1, 1, 1), shift=1, condition=5)
    pieces, model = Pieces(problem), scip.Model()
    z = np.array([model.addVar(lb=None) for _ in problem.columns.names])
    u = np.array([model.addVar() for _ in pieces.h])
    for row, bound, multiplier in zip(pieces.g, pieces.h, u, strict=True):
        slack = model.addVar()
        model.addCons(row @ z + slack == bound)
        model.addConsSOS1([slack, multiplier])
    for gradient in pieces.hessian @ z + pieces.cost + pieces.g[:, pieces.own].T @ u:
        model.addCons(gradient == 0)
    leader, value = problem.leader, model.addVar()
    model.addCons(z @ leader.hessian.toarray() @ z / 2 + leader.cost @ z + leader.constant <= value)
    model.setObjective(value)
    model.hideOutput()
    model.setParam("limits/absgap", 1e-5)
    model.optimize()
    assert model.getObjVal() == pytest.approx(problem.known_objective, abs=2e-5)


def test_the_papers_worked_example():
    problem = calamai_vicente(
        4,
        2,
        rho=[1.5, 3],
        householder=[0.9, 0.3, 0.3, 0.1, 0.8, 0.6],
        diagonal=[10, 10, 20, 20, 10, 10],
    )
    leader, follower = problem.leader, problem.followers[0]
    assert leader.hessian.toarray()[0] == pytest.approx([197.2, 32.4, -129.6, -43.2, 0, 0])
    assert leader.hessian.diagonal() == pytest.approx([197.2, 110.8, 302.8, 389.2, 100, 100])
    assert leader.cost == pytest.approx([-8.56, -9.52, -9.92, -16.64, 0, 0])
    assert follower.hessian.toarray()[4] == pytest.approx([-132.4, -10.8, 43.2, 14.4, 100, 0])
    assert problem.rows.matrix.toarray()[0] == pytest.approx([13.24, 1.08, -4.32, -1.44, -10, 0])
    assert problem.rows.matrix.nnz == 30
    assert (leader.constant, problem.known_objective) == (2, 0.3125)
    assert (problem.global_minima, problem.local_minima) == (1, 3)
    assert problem.known_point == pytest.approx([0.13085, 0.05195, 0.1022, 0.0674, 0.025, 0.05])


def test_density_and_condition_control_the_transformation():
    dense, thin = (calamai_vicente(20, 20, condition=100, density=d) for d in (1, 0.1))
    assert (dense.leader.hessian.nnz, thin.leader.hessian.nnz) == (800, 44)
    assert np.linalg.cond(dense.leader.hessian.toarray()) == pytest.approx(100**2)
    assert calamai_vicente(20, 20, condition=1).rows.matrix.nnz == 2 * 60


def test_the_seed_decides_the_instance():
    first, again, other = (calamai_vicente(seed=seed).known_point for seed in (1, 1, 2))
    assert first == again != other


def test_pairs_without_rows_each_cost_a_quarter():
    problem = calamai_vicente(3, 3, rho=[])
    assert (len(problem.rows), problem.known_objective, problem.local_minima) == (0, 0.75, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"cases": (1, 2)},
        {"cases": (5, 0, 0, 0)},
        {"cases": (1, -1, 0, 0)},
        {"cases": (1, 0, 0, 0), "rho": [1]},
        {"rho": [0.5]},
        {"rho": "two"},
        {"constraints": "none"},
        {"equalities": 1},
        {"shift": float("inf")},
        {"condition": 0.5},
        {"householder": [0] * 8},
        {"diagonal": [1, 2]},
        {"diagonal": [0] * 8},
    ],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(OptionError, match=next(iter(arguments))):
        calamai_vicente(**arguments)
