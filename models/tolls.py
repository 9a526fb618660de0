"""Toll setting on a road network (Labbé, Marcotte and Savard's problem). All data are invented.

The operator tolls the fast roads of a grid. The travellers of each origin-destination pair are a
follower of their own, and take the route that is cheapest in time plus tolls.
"""

import numpy as np
import pyomo.environ as pyo

import bilevel_milp as bm


def build(side: int = 5, pairs: int = 8, seed: int = 0) -> pyo.ConcreteModel:
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel("tolls")
    m.towns = pyo.RangeSet(0, side * side - 1)
    links = [(a, a + 1) for a in m.towns if (a + 1) % side] + [
        (a, a + side) for a in range(side * side - side)
    ]
    # Roads lead east and south. Some links also have a fast road, which can be tolled.
    time = {(a, b, "slow"): int(random.integers(8, 16)) for a, b in links}
    time |= {(a, b, "fast"): int(random.integers(2, 8)) for a, b in links if random.random() < 0.4}
    m.roads = pyo.Set(initialize=list(time))
    m.fast_roads = pyo.Set(initialize=[road for road in time if road[2] == "fast"])

    # Each trip goes at least two links east and two south.
    start = random.integers(0, side - 2, (pairs, 2))
    end = random.integers(start + 2, side)
    origin, destination = (start @ [side, 1]).tolist(), (end @ [side, 1]).tolist()
    travellers = random.integers(10, 100, pairs).tolist()

    m.toll = pyo.Var(m.fast_roads, within=pyo.NonNegativeReals)

    def route(trip: pyo.Block, k: int) -> None:
        trip.flow = flow = pyo.Var(m.roads, within=pyo.NonNegativeReals)
        trip.paid = pyo.Expression(expr=sum(m.toll[road] * flow[road] for road in m.fast_roads))
        trip.cost = pyo.Objective(expr=sum(time[road] * flow[road] for road in m.roads) + trip.paid)
        trip.conserved = pyo.Constraint(
            m.towns,
            rule=lambda _, town: (
                sum(flow[town, :, :]) - sum(flow[:, town, :])
                == travellers[k] * ((town == origin[k]) - (town == destination[k]))
            ),
        )

    m.trips = bm.Follower(range(pairs), rule=route)
    m.revenue = pyo.Objective(expr=sum(trip.paid for trip in m.trips.values()), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
