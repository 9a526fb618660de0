"""Candler and Townsley's problem: Bard and Falk (1979), Example 1; Bard and Moore (1990),
section 3; and, minimised, Bard (1998), Example 5.3.1.

The optimum is 29.2, at x = (0, 0.9) and y = (0, 0.6, 0.4).
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("candler_townsley")
    m.x = x = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(pyo.RangeSet(3), within=pyo.NonNegativeReals)
    m.payoff = pyo.Objective(
        expr=8 * x[1] + 4 * x[2] - 4 * y[1] + 40 * y[2] + 4 * y[3], sense=pyo.maximize
    )
    f.cost = pyo.Objective(expr=x[1] + 2 * x[2] + y[1] + y[2] + 2 * y[3])
    f.own = pyo.Constraint(expr=-y[1] + y[2] + y[3] <= 1)
    f.first_link = pyo.Constraint(expr=2 * x[1] - y[1] + 2 * y[2] - 0.5 * y[3] <= 1)
    f.second_link = pyo.Constraint(expr=2 * x[2] + 2 * y[1] - y[2] - 0.5 * y[3] <= 1)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
