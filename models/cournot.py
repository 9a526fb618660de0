"""A Stackelberg-Cournot market. All data are invented.

One firm commits to its output first. The others then play a Cournot game: each takes the rest's
output as given. The price falls linearly with the total.

If all `n` followers produce, the leader's best output is
`(INTERCEPT + sum of their costs - (n + 1) * its own cost) / (2 * SLOPE)`.
"""

import pyomo.environ as pyo

import bilevel_milp as bm

INTERCEPT, SLOPE = 100, 0.5


def build(leader_cost: float = 20, costs: tuple[float, ...] = (18, 22, 25)) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("cournot")
    m.output = pyo.Var(within=pyo.NonNegativeReals)
    m.firms = bm.Follower(range(len(costs)))
    for firm in m.firms.values():
        firm.output = pyo.Var(within=pyo.NonNegativeReals)
    total = m.output + sum(firm.output for firm in m.firms.values())
    m.price = pyo.Expression(expr=INTERCEPT - SLOPE * total)

    for firm, cost in zip(m.firms.values(), costs, strict=True):
        firm.profit = pyo.Objective(expr=(m.price - cost) * firm.output, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(m.price - leader_cost) * m.output, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
