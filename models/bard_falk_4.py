"""Bard and Falk (1979), Example 4: a max-min problem, repaired to agree with their solutions.

The optimum is -2.55, at x = (5, 2) and y = (2.75, 0.75).
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("bard_falk_4")
    m.x = x = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.payoff = pyo.Objective(expr=0.1 * x[2] - y[1], sense=pyo.maximize)
    f.cost = pyo.Objective(expr=m.payoff.expr)
    f.first_link = pyo.Constraint(expr=x[2] + y[1] - y[2] <= 4)
    f.second_link = pyo.Constraint(expr=x[1] - 2 * x[2] + 2 * y[1] + 2 * y[2] <= 8)
    f.own = pyo.Constraint(expr=11 * y[1] + 2 * y[2] <= 44)
    f.left = pyo.Constraint(expr=-2 * x[1] + x[2] <= 1)
    f.top = pyo.Constraint(expr=x[1] + 4 * x[2] <= 13)
    f.right = pyo.Constraint(expr=x[1] - 1.5 * x[2] <= 2)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
