"""Network interdiction: close roads so that a smuggler's cheapest route costs the most.

The smuggler has only so many hours. That limit makes its problem an integer one: without
integrality it would split its load between a slow, cheap route and a fast, dear one. If no route is
left within its hours, it gives up, at a cost above that of any route.

The data are made up. With a budget of 3, the best closures raise its cost from 13 to 19.
"""

import pyomo.environ as pyo

import bilevel_milp as bm

SOURCE, SINK, GIVING_UP = "border", "city", 40

# For each one-way road: the smuggler's cost, its hours, and the price of closing the road.
ROADS = {
    ("border", "pass"): (2, 6, 3),
    ("border", "ford"): (4, 3, 2),
    ("border", "port"): (8, 2, 3),
    ("pass", "mill"): (2, 5, 1),
    ("pass", "ford"): (1, 2, 1),
    ("pass", "market"): (7, 3, 2),
    ("ford", "mill"): (5, 3, 1),
    ("ford", "market"): (4, 4, 1),
    ("ford", "depot"): (8, 2, 2),
    ("port", "market"): (5, 2, 1),
    ("port", "depot"): (4, 4, 2),
    ("mill", "market"): (1, 2, 1),
    ("mill", "city"): (4, 5, 2),
    ("market", "depot"): (2, 1, 1),
    ("market", "city"): (6, 3, 2),
    ("depot", "city"): (9, 1, 3),
}
COST, HOURS, PRICE = ({road: row[k] for road, row in ROADS.items()} for k in range(3))


def build(budget: int = 3, hours: float = 12) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("network_interdiction")
    m.roads = pyo.Set(initialize=list(ROADS))
    m.places = pyo.Set(initialize=list(dict.fromkeys(place for road in ROADS for place in road)))
    m.budget = pyo.Param(initialize=budget, mutable=True)

    m.closed = pyo.Var(m.roads, within=pyo.Binary)
    m.within_budget = pyo.Constraint(expr=sum(PRICE[r] * m.closed[r] for r in m.roads) <= m.budget)

    m.smuggler = s = bm.Follower()
    s.takes = pyo.Var(m.roads, within=pyo.Binary)
    s.gives_up = pyo.Var(within=pyo.Binary)
    s.cost = pyo.Objective(expr=sum(COST[r] * s.takes[r] for r in m.roads) + GIVING_UP * s.gives_up)
    s.in_time = pyo.Constraint(expr=sum(HOURS[r] * s.takes[r] for r in m.roads) <= hours)
    s.only_open = pyo.Constraint(m.roads, rule=lambda s, *r: s.takes[r] <= 1 - m.closed[r])

    s.balance = pyo.Constraint(m.places)
    for place in m.places:
        out = sum(s.takes[r] for r in m.roads if r[0] == place)
        into = sum(s.takes[r] for r in m.roads if r[1] == place)
        s.balance[place] = out - into == {SOURCE: 1, SINK: -1}.get(place, 0) * (1 - s.gives_up)

    m.damage = pyo.Objective(expr=s.cost.expr, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
