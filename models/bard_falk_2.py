"""Bard and Falk (1979), Example 2.

The optimum is 3.25, at x = (2, 0) and y = (1.5, 0). The published 1.75 is feasible but not optimal.
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("bard_falk_2")
    m.x = x = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.payoff = pyo.Objective(expr=2 * x[1] - x[2] - 0.5 * y[1], sense=pyo.maximize)
    f.payoff = pyo.Objective(expr=-x[1] - x[2] + 4 * y[1] - y[2], sense=pyo.maximize)
    f.first_link = pyo.Constraint(expr=2 * x[1] - y[1] + y[2] >= 2.5)
    f.second_link = pyo.Constraint(expr=x[1] - 3 * x[2] + y[2] <= 2)
    f.leader_only = pyo.Constraint(expr=x[1] + x[2] <= 2)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
