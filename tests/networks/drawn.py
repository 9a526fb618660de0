"""Tiny networks in many spellings, and their optima from a list of all simple paths."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import bilevel_milp as bm

VARIABLES = 4


class Drawn:
    """A ring with chords. Lengths are small whole numbers for an even seed, so that paths tie.

    Arc `a` costs `length[a] + slopes[a] @ x`, and is closed where `gates[a]` does not hold.
    """

    def __init__(self, seed, nodes=5, chords=6, trips=2):
        self.random = random = np.random.default_rng(seed)
        self.nodes, self.arcs = nodes, [(v, (v + 1) % nodes) for v in range(nodes)]
        self.arcs += [self._two_nodes() for _ in range(chords)]
        most = np.repeat([7, 3], [nodes, chords])
        self.length = random.uniform(0, most).round(3) if seed % 2 else random.integers(0, most)
        self.trips = [self._two_nodes() for _ in range(trips)]
        self.weights = random.integers(1, 6, trips)
        self.slopes, self.gates = np.zeros((len(self.arcs), VARIABLES)), {}
        self.fees = random.integers(-1, 3, VARIABLES) * (random.random() < 0.3)

    def _two_nodes(self):
        return tuple(self.random.choice(self.nodes, 2, replace=False).tolist())

    def paths(self, node, destination, seen=()):
        """Each as a vector with a one for each of its arcs."""
        if node == destination:
            yield np.zeros(len(self.arcs))
            return
        for a, (tail, head) in enumerate(self.arcs):
            if tail == node and head not in seen:
                for rest in self.paths(head, destination, (*seen, node)):
                    yield rest + np.eye(len(self.arcs))[a]

    def model(self, leader_pays, **domain):
        """`leader_pays(a, x)` is for one unit of weight on arc `a`."""
        m, random = pyo.ConcreteModel(), self.random
        m.x = pyo.Var(range(VARIABLES), **domain)
        m.trip = bm.Follower(range(len(self.trips)), rule=lambda f, k: self._fill(f, k, m.x))
        total = 3 + dot(self.fees, m.x)
        for f, weight in zip(m.trip.values(), self.weights, strict=True):
            total += weight / f.demand * sum(leader_pays(a, m.x) * f.flow[a] for a in f.flow)
        self.sign = int(random.choice([1, -1]))
        m.goal = pyo.Objective(expr=self.sign * total, sense=self.sign)
        return m

    def _fill(self, f, k, x):
        random, (origin, destination) = self.random, self.trips[k]
        f.demand = demand = float(random.choice([1, 1, 2.5, 40]))
        idle = [None, demand, 3 * demand][random.integers(3)]
        f.flow = pyo.Var(random.permutation(len(self.arcs)).tolist(), bounds=(0, idle))
        f.rows = pyo.ConstraintList()
        for v in random.permutation(self.nodes)[random.integers(2) :].tolist():
            leaves = [(tail == v) - (head == v) for tail, head in self.arcs]
            factor, supply = random.choice([1, -1, 3, -0.1]), (v == origin) - (v == destination)
            f.rows.add(factor * dot(leaves, f.flow) == factor * demand * supply)
        for a, (j, value) in self.gates.items():
            factor, limit = random.choice([1, 0.3]), demand * random.choice([1, 5])
            f.rows.add(factor * f.flow[a] <= factor * limit * (x[j] if value else 1 - x[j]))
        cost = sum((self.length[a] + dot(self.slopes[a], x)) * f.flow[a] for a in f.flow)
        sign = int(random.choice([1, -1]))
        f.cost = pyo.Objective(expr=sign * random.choice([1, 0.25]) * cost, sense=sign)

    def best_binary(self, burden, allowed):
        """The least objective, where `burden(x)` is what the leader pays for each arc."""
        paths, least = [list(self.paths(*trip)) for trip in self.trips], math.inf
        for x in filter(allowed, map(np.array, product((0, 1), repeat=VARIABLES))):
            closed = [a for a, (j, value) in self.gates.items() if x[j] != value]
            total, length = 3 + self.fees @ x, self.length + self.slopes @ x
            for weight, own in zip(self.weights, paths, strict=True):
                costs = [(round(p @ length, 9), p @ burden(x)) for p in own if not p[closed].any()]
                total += weight * min(costs, default=(0, math.inf))[1]
            least = min(least, total)
        return least


def dot(numbers, variables):
    return sum(float(number) * variables[j] for j, number in enumerate(numbers) if number)


def pricing(seed, **sizes):
    """The model, and its optimum from one LP for each choice of paths."""
    d = Drawn(seed, **sizes)
    random, style = d.random, seed // 2 % 4
    is_capped = style == 3  # Then the ring has tolls too, and a trip may be unable to avoid them.
    for a in random.choice(np.arange(0 if is_capped else d.nodes, len(d.arcs)), 5, replace=False):
        d.slopes[a, random.integers(VARIABLES)] = random.choice([1, 1, 2])
    d.fees = np.abs(d.fees) if style < 2 else d.fees
    bounds = [(0, None), (0, None), (0.5, 6), (0, 4)][style]
    m = d.model(lambda a, x: -dot(d.slopes[a], x), bounds=bounds)
    row = random.integers(-1 if style > 1 else 0, 3, VARIABLES) * (style > 0)
    if row.any():
        m.policy = pyo.Constraint(expr=dot(row, m.x) <= 5)

    paths, least = [np.array(list(d.paths(*trip))) for trip in d.trips], math.inf
    for chosen in product(*paths):
        extra = np.vstack([path - others for path, others in zip(chosen, paths, strict=True)])
        rows, sides = np.vstack([extra @ d.slopes, row]), np.append(-extra @ d.length, 5)
        answer = linprog(d.fees - d.weights @ chosen @ d.slopes, rows, sides, bounds=bounds)
        assert answer.status in (0, 2)
        least = min(least, 3 + answer.fun) if answer.success else least
    return m, d.sign * least


def interdiction(seed, **sizes):
    d = Drawn(seed, **sizes)
    for a in range(len(d.arcs)):
        d.slopes[a, d.random.integers(VARIABLES)] = d.random.choice([0, 2, 3, 4.5])
    m = d.model(lambda a, x: -d.length[a] - dot(d.slopes[a], x), within=pyo.Binary)
    prices = d.random.integers(1, 4, VARIABLES)
    m.budget = pyo.Constraint(expr=dot(prices, m.x) <= 4)
    return m, d.sign * d.best_binary(lambda x: -d.length - d.slopes @ x, lambda x: prices @ x <= 4)


def design(seed, **sizes):
    d = Drawn(seed, **sizes)
    random, risk = d.random, d.random.integers(0, 9, len(d.arcs))
    for a in range(random.choice([0, d.nodes]), len(d.arcs)):
        d.gates[a] = int(random.integers(VARIABLES)), int(random.random() < 0.8)
    m = d.model(lambda a, x: float(risk[a]), within=pyo.Binary)
    low, high = [(0, 4), (0, 4), (0, 2), (3, 4)][seed // 2 % 4]
    m.count = pyo.Constraint(expr=(low, sum(m.x.values()), high))
    return m, d.sign * d.best_binary(lambda x: risk, lambda x: low <= x.sum() <= high)
