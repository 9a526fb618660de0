"""Followers taken apart into their critical regions, against enumeration on SciPy."""

from itertools import permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import linprog

import bilevel_milp as bm
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows
from bilevel_milp.search import Tree
from tests import oracle


class Idle:
    """A tree that finds and proves nothing."""

    is_resumed, bound = False, -np.inf

    def __init__(self, context):
        self.tree = Tree(context)
        self.tree.close(self.bound)
        self.tree.search = self.search

    def search(self, *_):
        pass

    count_nodes = search


@pytest.fixture
def alone(monkeypatch):
    """The regions must find the point and the proof, with no help from the general search."""
    module = "bilevel_milp.methods.decomposition"
    for name in ("search", "prove_relaxation", "PieceHeuristic.of"):
        monkeypatch.setattr(f"{module}.{name}", lambda *_, **__: None)
    monkeypatch.setattr(f"{module}.search_tree", lambda _, context: Idle(context))


class Market:
    """One bus for some hours. Rivals have `costs` and `sizes`, and the last can meet any load."""

    def __init__(self, seed, hours=3):
        self.random = random = np.random.default_rng(seed)
        self.costs = [*sorted(random.choice([0, 10, 10, 25, 40], 3).tolist()), 90]
        self.sizes = [*(10 * random.integers(1, 5, 3)).tolist(), 200]
        self.loads, self.hours = (5 * random.integers(6, 22, hours)).tolist(), range(hours)

    def clear(self, m, own, cost=lambda t: 0, as_one=False):
        """`own(block, t)` declares the leader's supply in an hour's block, and returns it."""
        if as_one:
            m.market = bm.Follower()
            m.market.hour = hours = pyo.Block(self.hours)
        else:
            m.market = hours = bm.Follower(self.hours)
        m.hour = pyo.Block(self.hours)
        for t, f in hours.items():
            f.rival = pyo.Var(range(4), bounds=lambda _, g: (0, self.sizes[g]))
            f.balance = pyo.Constraint(expr=own(f, t) + sum(f.rival.values()) == self.loads[t])
            f.paid = pyo.Expression(expr=pyo.sum_product(self.costs, f.rival, index=range(4)))
            m.hour[t].price = bm.Dual(f.balance)
        if as_one:
            m.market.cost = pyo.Objective(expr=sum(f.paid + cost(t, f) for t, f in hours.items()))
        for t, f in () if as_one else hours.items():
            f.cost = pyo.Objective(expr=f.paid + cost(t, f))
        return hours

    def residual(self, t, price):
        """The least and the most that the rivals leave of the load at this price."""
        costs, sizes = np.array(self.costs), np.array(self.sizes)
        return self.loads[t] - sizes[costs <= price].sum(), self.loads[t] - sizes[
            costs < price
        ].sum()


def best(values):
    return max(-each.fun for each in values if each.success)


@pytest.mark.parametrize("seed", range(8))
def test_offers_under_ramps(seed, alone):
    market, m = Market(seed), pyo.ConcreteModel()
    size, ramp, cap = 60, 5 * (1 + seed % 3), 60
    m.offer = pyo.Var(market.hours, bounds=(0, cap))

    def own(f, _):
        f.own = pyo.Var(bounds=(0, size))
        return f.own

    f = market.clear(m, own, lambda t, f: m.offer[t] * f.own, as_one=seed % 2)
    m.ramp = pyo.Constraint([1, 2], rule=lambda _, t: (-ramp, f[t].own - f[t - 1].own, ramp))
    profit = sum((m.hour[t].price - 8) * f[t].own for t in market.hours)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)

    def at(prices):  # Above the cap on offers, the whole unit is taken.
        ends = [market.residual(t, price) for t, price in enumerate(prices)]
        least = [max(low, size * (p > cap)) for p, (low, _) in zip(prices, ends, strict=True)]
        bounds = [(low, min(high, size)) for low, (_, high) in zip(least, ends, strict=True)]
        steps = np.diff(np.eye(3), axis=0)
        return linprog(8 - np.array(prices), [*steps, *-steps], [ramp] * 4, bounds=bounds)

    expected = best(map(at, product({0, cap, *market.costs}, repeat=3)))
    result = bm.solve(m, "decomposition")
    assert result.status == "optimal" and result.objective == pytest.approx(expected)
    assert "3 parametric LPs" in result.message


@pytest.mark.parametrize("seed", range(8))
def test_capacity_that_the_scenarios_share(seed, alone):
    """Supply must be taken, so too much of it leaves no response. Odd seeds build whole units."""
    market, m = Market(seed), pyo.ConcreteModel()
    shares, capital = market.random.integers(1, 9, (3, 2)), market.random.integers(20, 200, 2)
    m.built = pyo.Var(range(2), bounds=(0, 12), within=pyo.Integers if seed % 2 else pyo.Reals)
    supply = [pyo.sum_product(row, m.built, index=range(2)) for row in shares.tolist()]
    market.clear(m, lambda _, t: supply[t], lambda *_: 0)
    profit = sum(m.hour[t].price * supply[t] for t in market.hours)
    paid = pyo.sum_product(capital.tolist(), m.built, index=range(2))
    m.profit = pyo.Objective(expr=profit - paid, sense=pyo.maximize)

    def at(prices):
        low, high = np.transpose([market.residual(t, price) for t, price in enumerate(prices)])
        rows = {"A_ub": [*shares, *-shares], "b_ub": [*high, *-low]}
        return linprog(capital - prices @ shares, **rows, bounds=(0, 12), integrality=seed % 2)

    expected = best(map(at, product(set(market.costs), repeat=3)))
    result = bm.solve(m, "decomposition")
    assert result.status == "optimal" and result.objective == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_prices_that_the_customers_share(seed, alone):
    """Here the responses are apart, and the multipliers are joined."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    spot, late = random.integers(2, 9, 3), random.integers(0, 5, (2, 3))
    m.price = pyo.Var(range(3), bounds=(1, 12))
    m.mean, m.home = pyo.Constraint(expr=sum(m.price.values()) <= 21), bm.Follower(range(2))
    for h, f in m.home.items():
        f.use = pyo.Var(range(3), bounds=(0, 2))
        f.need = pyo.Constraint(expr=sum(f.use.values()) == 3)
        f.cost = pyo.Objective(expr=sum((m.price[t] + int(late[h, t])) * f.use[t] for t in f.use))
    margins = ((m.price[t] - int(spot[t])) * f.use[t] for f in m.home.values() for t in f.use)
    m.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)

    values = []
    for orders in product(map(list, permutations(range(3))), repeat=2):
        use = sum(np.array([2, 1, 0]) @ np.eye(3)[order] for order in orders)
        rising = [np.diff(np.eye(3)[order], axis=0) for order in orders]
        limits = [*rising[0] @ late[0], *rising[1] @ late[1], 21]
        solved = linprog(-use, [*-rising[0], *-rising[1], np.ones(3)], limits, bounds=(1, 12))
        values += [-solved.fun - spot @ use] if solved.success else []
    result = bm.solve(m, "decomposition")
    assert result.status == "optimal" and result.objective == pytest.approx(max(values))


def scenarios(seed, count=2):
    """A follower whose rows fall into parts, under two shared variables and a joining row."""
    random, n = np.random.default_rng(seed), 2 + 2 * count
    own = sparse.block_diag(list(random.integers(-3, 4, (count, 2, 2)))).toarray()
    matrix = np.vstack(
        [np.hstack([random.integers(-3, 4, (2 * count, 2)), own]), random.integers(-1, 3, n)]
    )
    owner, upper = np.array([LEADER] * 2 + [0] * (n - 2)), random.integers(-1, 9, len(matrix))
    integer = np.arange(n) < seed % 2
    return Problem(
        Columns([f"z{j}" for j in range(n)], np.zeros(n), np.full(n, 4), integer, owner),
        Rows(
            [f"r{i}" for i in range(len(upper))],
            matrix,
            upper - np.inf,
            upper,
            [*owner[2:], LEADER],
        ),
        Objective("goal", random.integers(-4, 5, n)),
        (Objective("follower", random.integers(-2, 3, n)),),
    )


@pytest.mark.parametrize("seed", range(12))
def test_linear_followers(seed, monkeypatch):
    monkeypatch.setattr("bilevel_milp.methods.decomposition._FIRST_NODES", 0)
    problem = scenarios(seed)
    (status, objective), result = oracle.optimum(problem), bm.solve(problem, "decomposition")
    assert result.status == status and not oracle.false_claim(result, status, objective, False)


def battery(market, power=20):
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(market.hours, bounds=(-power, power))
    m.cycle = pyo.Constraint(expr=sum(m.sold.values()) == 0)
    market.clear(m, lambda _, t: m.sold[t], lambda *_: 0)
    profit = sum(m.hour[t].price * m.sold[t] for t in market.hours)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def test_auto_chooses_it_only_where_something_joins_many_followers():
    m = battery(Market(1, hours=24))
    assert bm.solve(m).method == "decomposition"
    m.cycle.deactivate()
    assert bm.solve(m).method == bm.solve(battery(Market(1))).method == "sos1"


def test_a_price_without_limit_is_left_to_the_general_search():
    market = Market(0)
    market.sizes[-1], market.loads = 10, [sum(market.sizes[:-1]) + 15, 30, 30]
    assert bm.solve(battery(market), "decomposition").status == "unbounded"


def test_a_quadratic_follower_is_refused():
    m = battery(Market(0))
    m.market[0].cost.expr += m.market[0].rival[0] ** 2
    with pytest.raises(bm.UnsupportedError, match="Method 'decomposition' cannot handle"):
        bm.solve(m, "decomposition")


@pytest.mark.parametrize("seed", range(3))
def test_the_general_search_has_its_turns(seed, monkeypatch):
    """It ends the solve, although the master problem never gets anywhere."""

    class Stuck(Idle):
        is_open, bound = True, -1e9

    module, problem = "bilevel_milp.methods.decomposition", scenarios(seed)
    monkeypatch.setattr(f"{module}._FIRST_NODES", 0)
    monkeypatch.setattr(f"{module}._master_tree", lambda _, __, context: Stuck(context))
    (status, objective), result = (
        oracle.optimum(problem),
        bm.solve(problem, "decomposition", time_limit=20),
    )
    assert result.status == status and not oracle.false_claim(result, status, objective, False)
