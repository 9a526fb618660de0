"""The motor plan with setups and a warehouse: Bard (1998), chapter 11, problem 11.1.

The manufacturer pays for each production run, and for a warehouse in each period in which the
customer holds more stock than the free storage takes.

The optimal profit is 51,187.6875: two runs of product 2, all of product 1 subcontracted, and no
warehouse. The book's plan, which earns 47,430, is bilevel feasible but not optimal.
"""

import runpy
from pathlib import Path

import pyomo.environ as pyo

import bilevel_milp as bm

SETUP_COST, RENT = {1: 4300, 2: 3200}, 3000
SPACE, FREE_STORAGE = {1: 1, 2: 1.5}, 225
LARGEST_RUN, WAREHOUSE = 1000, 10_000  # The book leaves these open. They cut off no useful plan.


def build() -> pyo.ConcreteModel:
    m = runpy.run_path(str(Path(__file__).with_name("motors.py")))["build"]()
    m.name, c = "motors_mixed_integer", m.customer

    m.setup = pyo.Var(m.products, m.periods, within=pyo.Binary)
    m.needs_setup = pyo.Constraint(
        m.products,
        m.periods,
        rule=lambda m, j, t: m.production[j, t] <= LARGEST_RUN * m.setup[j, t],
    )

    c.rented = pyo.Var(m.periods, within=pyo.Binary)
    c.storage = pyo.Constraint(
        m.periods,
        rule=lambda c, t: (
            sum(SPACE[j] * c.stock[j, t] for j in m.products)
            <= FREE_STORAGE + WAREHOUSE * c.rented[t]
        ),
    )

    m.profit.expr -= sum(SETUP_COST[j] * m.setup[j, t] for j, t in m.setup)
    m.profit.expr -= RENT * sum(c.rented.values())
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
