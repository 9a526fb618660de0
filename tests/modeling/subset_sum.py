"""A small problem with a long search and many points near its optimum, which is enumerated."""

import itertools
import random

import pyomo.environ as pyo

import bilevel_milp as bm


def subset_sum():
    """The follower takes min(x, 1 - x), which the leader needs to be zero. So x is binary."""
    rng = random.Random(11)
    weights = [rng.randrange(100_000, 999_999) for _ in range(12)]
    capacity, items = sum(weights) // 2, range(12)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(items, bounds=(0, 1))
    m.follower = f = bm.Follower()
    f.y = pyo.Var(items, bounds=(0, None))
    f.tent = pyo.Constraint(
        items, [0, 1], rule=lambda f, i, side: f.y[i] <= (m.x[i], 1 - m.x[i])[side]
    )
    f.height = pyo.Objective(expr=sum(f.y.values()), sense=pyo.maximize)
    m.flat = pyo.Constraint(expr=f.height.expr <= 0)
    m.packed = pyo.Objective(expr=sum(weights[i] * m.x[i] for i in items), sense=pyo.maximize)
    m.fits = pyo.Constraint(expr=m.packed.expr <= capacity)
    loads = (sum(itertools.compress(weights, x)) for x in itertools.product([0, 1], repeat=12))
    return m, max(load for load in loads if load <= capacity)
