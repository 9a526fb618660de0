"""The model behind files/, which release 0.1.0 wrote. Never write those files again.

By hand: the buyer takes y = min(4, 1 + 2 x) and is indifferent to w. The optimum is 11, at x = 2,
y = 4 and w = 1, and with w = 0 the leader gets 10.
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build():
    m = pyo.ConcreteModel("plant")
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 3))
    m.budget = pyo.Constraint(expr=m.x <= 2.5)
    m.buyer = f = bm.Follower()
    f.y, f.w = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 1))
    f.supply = pyo.Constraint(expr=(-8, f.y - 2 * m.x, 1))
    f.gain = pyo.Objective(expr=5 * f.y - 7 * m.x + 2, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=3 * f.y + f.w - 2 * m.x + 2, sense=pyo.maximize)
    return m
