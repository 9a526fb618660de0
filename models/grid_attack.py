"""An attack on a power grid: the lines whose loss sheds the most load. All data are invented.

The attacker opens a few lines. The operator then redispatches under DC power flow, and sheds as
little load as it can. An open line carries nothing and no longer ties the angles at its ends. One
product of a binary and the angles says both, so the model needs no big-M constant. It follows
Salmeron, Wood and Baldick (2004).
"""

import pyomo.environ as pyo

import bilevel_milp as bm

GENERATION = {"dam": 200, "coast": 150, "mill": 40}  # In MW, as is the load.
LOAD = {"dam": 0, "coast": 20, "mill": 60, "town": 70, "city": 120, "port": 50}
MAX_ANGLE = 0.6  # In radians.

# For each line: its susceptance in MW a radian, and its rating in MW.
LINES = {
    ("dam", "coast"): (500, 80),
    ("dam", "mill"): (800, 110),
    ("dam", "town"): (600, 100),
    ("dam", "city"): (400, 90),
    ("coast", "city"): (700, 100),
    ("coast", "port"): (900, 90),
    ("mill", "town"): (500, 50),
    ("town", "city"): (1000, 60),
    ("city", "port"): (600, 40),
}


def build(budget: int = 2) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("grid_attack")
    m.buses, m.lines = pyo.Set(initialize=list(LOAD)), pyo.Set(initialize=list(LINES))
    m.budget = pyo.Param(initialize=budget, mutable=True)

    m.opened = pyo.Var(m.lines, within=pyo.Binary)
    m.within_budget = pyo.Constraint(expr=sum(m.opened.values()) <= m.budget)

    m.operator = grid = bm.Follower()
    grid.output = pyo.Var(m.buses, bounds=lambda _, bus: (0, GENERATION.get(bus, 0)))
    grid.shed = pyo.Var(m.buses, bounds=lambda _, bus: (0, LOAD[bus]))
    grid.angle = pyo.Var(m.buses, bounds=(-MAX_ANGLE, MAX_ANGLE))
    grid.flow = pyo.Var(m.lines, bounds=lambda _, *line: (-LINES[line][1], LINES[line][1]))
    grid.lost_load = pyo.Objective(expr=sum(grid.shed.values()))

    @grid.Constraint(m.lines)
    def power_flow(_: pyo.Block, a: str, b: str) -> object:
        if_closed = LINES[a, b][0] * (grid.angle[a] - grid.angle[b])
        return grid.flow[a, b] == (1 - m.opened[a, b]) * if_closed

    @grid.Constraint(m.buses)
    def balance(_: pyo.Block, bus: str) -> object:
        imported = sum(((b == bus) - (a == bus)) * grid.flow[a, b] for a, b in m.lines)
        return grid.output[bus] + imported == LOAD[bus] - grid.shed[bus]

    m.damage = pyo.Objective(expr=grid.lost_load.expr, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
