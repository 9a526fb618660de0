"""A producer's price offers in a market on a congested network. All data are invented.

In each hour the operator clears the market at least offered cost, under DC power flow. The producer
is paid its bus's price, which is the multiplier of that bus's balance. The operator does not know
the plant's ramp limit, so the producer must choose offers whose dispatch the plant can follow. That
ties the hours together. The model follows Ruiz and Conejo (2009).

Where the offer equals a rival's cost the dispatch is not unique, and the check says so.
"""

import pyomo.environ as pyo

import bilevel_milp as bm

HOME, CAPACITY, COST = "north", 120, 15  # The producer's bus, its MW, and its dollars a MWh.
OFFER_CAP = 100
SUSCEPTANCE = 1000  # Of every line, in MW a radian.

# The rating of each line, in MW.
LINES = {("north", "city"): 70, ("north", "coast"): 100, ("coast", "city"): 70}
# For each rival: its bus, its MW and its cost.
RIVALS = {
    "hydro": ("north", 30, 10),
    "coal": ("coast", 60, 28),
    "gas": ("coast", 80, 42),
    "peaker": ("city", 150, 70),
}
# Each bus's load in MW, by hour.
LOAD = {"north": (10, 20, 20, 10), "coast": (20, 30, 40, 30), "city": (60, 130, 180, 80)}


def build(ramp: float = 20) -> pyo.ConcreteModel:
    """The plant's output may move by `ramp` MW from one hour to the next."""
    m = pyo.ConcreteModel("nodal_market")
    m.hours = pyo.RangeSet(0, len(LOAD[HOME]) - 1)
    m.buses, m.lines = pyo.Set(initialize=list(LOAD)), pyo.Set(initialize=list(LINES))
    m.offer = pyo.Var(m.hours, bounds=(0, OFFER_CAP))

    def clearing(market: pyo.Block, t: int) -> None:
        market.sold = pyo.Var(bounds=(0, CAPACITY))
        market.rival = pyo.Var(list(RIVALS), bounds=lambda _, r: (0, RIVALS[r][1]))
        market.flow = pyo.Var(m.lines, bounds=lambda _, *line: (-LINES[line], LINES[line]))
        market.angle = pyo.Var(m.buses)
        market.angle[HOME].fix(0)
        market.cost = pyo.Objective(
            expr=m.offer[t] * market.sold + sum(RIVALS[r][2] * market.rival[r] for r in RIVALS)
        )

        @market.Constraint(m.lines)
        def power_flow(_: pyo.Block, a: str, b: str) -> object:
            return market.flow[a, b] == SUSCEPTANCE * (market.angle[a] - market.angle[b])

        @market.Constraint(m.buses)
        def balance(_: pyo.Block, bus: str) -> object:
            made = sum(market.rival[r] for r in RIVALS if RIVALS[r][0] == bus)
            imported = sum(((b == bus) - (a == bus)) * market.flow[a, b] for a, b in m.lines)
            return made + imported + (market.sold if bus == HOME else 0) == LOAD[bus][t]

    m.market = bm.Follower(m.hours, rule=clearing)
    m.hour = pyo.Block(m.hours)
    for t in m.hours:
        m.hour[t].price = bm.Dual(m.market[t].balance)

    m.ramp = pyo.Constraint(
        list(m.hours)[1:], rule=lambda _, t: (-ramp, m.market[t].sold - m.market[t - 1].sold, ramp)
    )
    m.profit = pyo.Objective(
        expr=sum((m.hour[t].price[HOME] - COST) * m.market[t].sold for t in m.hours),
        sense=pyo.maximize,
    )
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
