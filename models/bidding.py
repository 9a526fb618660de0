"""Strategic offers in a day-ahead market with nodal prices. All data are invented.

A producer chooses how much of its plant to offer in each hour, at its true cost. The operator
clears the market at least cost over a DC network, and the producer is paid its node's price: the
multiplier of that node's balance. Withholding raises the price.

The best offer stops exactly where a dearer rival is about to run. There the dispatch is unique but
the price is not, and the check says what the lower price would cost the producer.
"""

import numpy as np
import pyomo.environ as pyo

import bilevel_milp as bm

CAPACITY, COST = 150, 12  # Of the producer's plant at node 0, in MW and dollars a MWh.


def build(
    hours: int = 24, nodes: int = 4, energy: float | None = None, seed: int = 0
) -> pyo.ConcreteModel:
    """`energy` limits the day's offers, in MWh, which ties the hours together."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel("bidding")
    m.hours, m.nodes = pyo.RangeSet(0, hours - 1), pyo.RangeSet(0, nodes - 1)
    m.lines = pyo.Set(initialize=[(n, (n + 1) % nodes) for n in m.nodes])  # A ring.
    m.plants = pyo.Set(initialize=["base", "middle", "peak"])  # The rivals have these at each node.
    usual_cost = {"base": 20, "middle": 40, "peak": 75}
    cost = {
        (n, p): round(usual_cost[p] * random.uniform(0.8, 1.2)) for n in m.nodes for p in m.plants
    }
    capacity = {(n, p): 200 if p == "peak" else int(random.integers(20, 50)) for n, p in cost}
    profile = 1 - 0.4 * np.cos(2 * np.pi * (np.arange(hours) - 3) / hours)
    demand = np.outer(random.integers(60, 100, nodes), profile).round()

    m.offer = pyo.Var(m.hours, bounds=(0, CAPACITY))
    if energy is not None:
        m.reservoir = pyo.Constraint(expr=pyo.quicksum(m.offer.values()) <= energy)

    m.market = market = bm.Follower()
    market.sold = pyo.Var(m.hours, within=pyo.NonNegativeReals)
    market.rival = pyo.Var(
        m.nodes, m.plants, m.hours, bounds=lambda _, n, p, t: (0, capacity[n, p])
    )
    market.flow = pyo.Var(m.lines, m.hours, bounds=(-45, 45))
    market.cost = pyo.Objective(
        expr=COST * sum(market.sold.values())
        + sum(cost[n, p] * output for (n, p, _), output in market.rival.items())
    )
    market.offered = pyo.Constraint(m.hours, rule=lambda _, t: market.sold[t] <= m.offer[t])
    market.loop = pyo.Constraint(  # Kirchhoff's voltage law, with equal reactances.
        m.hours, rule=lambda _, t: sum(market.flow[line, t] for line in m.lines) == 0
    )

    @market.Constraint(m.nodes, m.hours)
    def balance(_: pyo.Block, n: int, t: int) -> object:
        made = sum(market.rival[n, p, t] for p in m.plants) + (market.sold[t] if n == 0 else 0)
        imported = market.flow[(n - 1) % nodes, n, t] - market.flow[n, (n + 1) % nodes, t]
        return made + imported == demand[n, t]

    m.price = bm.Dual(market.balance)
    m.profit = pyo.Objective(
        expr=sum((m.price[0, t] - COST) * market.sold[t] for t in m.hours), sense=pyo.maximize
    )
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
