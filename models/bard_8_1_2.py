"""Bard (1998), Example 8.1.2, with its second objective and the sign of its first row repaired.

The optimum is -2, at x = 0 and y = (0, 1), but the follower's other answers cost the leader up to
10. A cautious leader takes x = 1 and is sure of -1.
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("bard_8_1_2")
    m.x = x = pyo.Var(within=pyo.NonNegativeReals)
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=-x + 10 * y[1] - 2 * y[2])
    f.payoff = pyo.Objective(expr=y[1] + y[2], sense=pyo.maximize)
    f.first_share = pyo.Constraint(expr=x + y[1] <= 1)
    f.second_share = pyo.Constraint(expr=x + y[2] <= 1)
    f.total = pyo.Constraint(expr=y[1] + y[2] <= 1)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
