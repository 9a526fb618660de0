"""The big-M trap of Pineda and Morales (2019).

The optimum is 102, at x = 2 and y = 100, and it needs a multiplier of 100. With the constants 200
for slacks and 50 for multipliers the big-M model gives 1, and no constant binds to warn of it.
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("pineda_morales")
    m.x = pyo.Var(bounds=(0, 2))
    m.follower = f = bm.Follower()
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=f.y)
    f.link = pyo.Constraint(expr=m.x - 0.01 * f.y <= 1)
    m.profit = pyo.Objective(expr=m.x + f.y, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    for method in ("sos1", bm.BigM(primal=200, dual=50)):
        print(bm.solve(build(), method), end="\n\n")
