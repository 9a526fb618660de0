"""Interdiction under one budget, against every decision of the leader."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bilevel_milp as bm
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.mip import SolverClaim
from bilevel_milp.followers.knapsack import Packing
from bilevel_milp.methods import dualise

ITEMS = range(7)


def build(seed, price_of=lambda price: price, negated=False, spared=False):
    """The model, and its optimum. With `spared`, the follower must take some of its best item."""
    profit, weight, price = np.random.default_rng(seed).integers(1, 30, (3, len(ITEMS)))
    price, least = price_of(price), 0.5 * spared * (np.array(ITEMS) == profit.argmax())
    budget, capacity = 0.37 * price.sum(), 0.7 * weight.sum()

    m = pyo.ConcreteModel()
    m.x, m.follower = pyo.Var(ITEMS, within=pyo.Binary), bm.Follower()
    y = m.follower.y = pyo.Var(ITEMS, bounds=lambda _, j: (least[j], 1))
    spent, gained = sum(price[j] * m.x[j] for j in ITEMS), sum(profit[j] * y[j] for j in ITEMS)
    m.budget = pyo.Constraint(expr=-spent >= -budget if negated else spent <= budget)
    m.loss = pyo.Objective(expr=gained)
    m.follower.gain = pyo.Objective(expr=gained, sense=pyo.maximize)
    m.follower.room = pyo.Constraint(expr=sum(weight[j] * y[j] for j in ITEMS) <= capacity)
    m.follower.removed = pyo.Constraint(ITEMS, rule=lambda _, j: y[j] <= 1 - m.x[j])

    decisions = map(np.array, product((0, 1), repeat=len(ITEMS)))
    return m, min(
        -linprog(-profit, [weight], [capacity], bounds=np.column_stack([least, 1 - x])).fun
        for x in decisions
        if price @ x <= budget and (least <= 1 - x).all()
    )


@pytest.mark.parametrize(
    ("variant", "needs_mip"),
    [
        ({}, False),
        ({"negated": True}, False),
        ({"price_of": lambda price: price / 300}, False),
        ({"price_of": np.log1p}, True),
        ({"spared": True}, True),
    ],
)
def test_the_optimum_with_and_without_dynamic_programming(monkeypatch, variant, needs_mip):
    solve_mip, calls = dualise.solve_mip, []
    monkeypatch.setattr(dualise, "solve_mip", lambda *a, **k: calls.append(1) or solve_mip(*a, **k))
    for seed in range(5):
        model, best = build(seed, **variant)
        result = bm.solve(model, "dualise")
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))
        assert result.sos_sets == 0
    assert bool(calls) == needs_mip


@pytest.mark.parametrize("seed", range(5))
def test_a_budgets_ceilings_are_its_linear_programs_optima(seed):
    random = np.random.default_rng(seed)
    weight, worths = random.integers(0, 6, 9), random.integers(-4, 9, (6, 9)) / 3
    for capacity in (0, 7, 100):
        optima = [-linprog(-worth, [weight], [capacity], bounds=(0, 1)).fun for worth in worths]
        assert Packing(weight, capacity).ceilings(worths) == pytest.approx(optima)


def test_a_mip_bound_that_our_heuristic_beats_is_withdrawn(monkeypatch):
    m, items = pyo.ConcreteModel(), range(9)
    m.x, m.follower = pyo.Var(items, within=pyo.Binary), bm.Follower()
    y = m.follower.y = pyo.Var(items, bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 2)
    m.loss = pyo.Objective(expr=sum((j + 1) * y[j] for j in items))
    m.follower.gain = pyo.Objective(expr=m.loss.expr, sense=pyo.maximize)
    m.follower.pairs = pyo.Constraint(range(8), rule=lambda _, j: y[j] + y[j + 1] <= 1)
    m.follower.removed = pyo.Constraint(items, rule=lambda _, j: y[j] <= 1e7 * (1 - m.x[j]))
    best = min(
        max(
            sum(j + 1 for j in items if take[j] and j not in cut)
            for take in product((0, 1), repeat=9)
            if not any(take[j] and take[j + 1] for j in range(8))
        )
        for cut in combinations(items, 2)
    )
    lie, told = SolverClaim(Verdict.OPTIMAL, bound=np.inf), []
    monkeypatch.setattr(dualise, "solve_mip", lambda *_: told.append(1) or lie)
    result = bm.solve(m, "dualise")
    assert told and (result.status, result.objective) == ("optimal", pytest.approx(best))
