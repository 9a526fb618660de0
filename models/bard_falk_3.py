"""Bard and Falk (1979), Example 3: a max-min problem due to Falk.

The optimum is -7, at x = (1, 1) and y = 1. There is a local optimum of -8 at x = (0, 0).
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("bard_falk_3")
    m.x = x = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(within=pyo.NonNegativeReals)
    m.payoff = pyo.Objective(expr=2 * x[1] - x[2] - 8 * y, sense=pyo.maximize)
    f.cost = pyo.Objective(expr=m.payoff.expr)
    f.total = pyo.Constraint(expr=x[1] + x[2] + y <= 3)
    f.floor = pyo.Constraint(expr=y >= x[1])
    f.ceiling = pyo.Constraint(expr=y <= 1 + x[1] + x[2])
    f.leader_only = pyo.Constraint(expr=x[1] + x[2] <= 2)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
