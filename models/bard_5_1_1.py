"""Bard (1998), Example 5.1.1, with the sign of its last row repaired.

The optimum is -12, at x = y = 4. There is a local optimum of -7 at (1, 2), and without the
follower's optimality the leader would reach -21 at (3, 6).
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("bard_5_1_1")
    m.x = x = pyo.Var(within=pyo.NonNegativeReals)
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(within=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=x - 4 * y)
    f.cost = pyo.Objective(expr=y)
    f.lower_left = pyo.Constraint(expr=x + y >= 3)
    f.upper_left = pyo.Constraint(expr=y <= 2 * x)
    f.upper_right = pyo.Constraint(expr=2 * x + y <= 12)
    f.lower_right = pyo.Constraint(expr=3 * x - 2 * y <= 4)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
