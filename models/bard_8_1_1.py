"""Bard (1998), section 8.1: the variant of Example 8.1.1 in which the follower is always tied.

The optimum is 2, at x = 2 and y = (6, 0). The follower may as well answer (0, 6), which costs the
leader 8.
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("bard_8_1_1")
    m.x = x = pyo.Var(bounds=(2, 4))
    m.follower = f = bm.Follower()
    f.y = y = pyo.Var(pyo.RangeSet(2), within=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=x + y[2])
    f.cost = pyo.Objective(expr=2 * y[1] + 2 * y[2])
    f.cover = pyo.Constraint(expr=y[1] + y[2] >= x + 4)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
