"""Production planning for electric motors: Bard (1998), chapter 11, problem 11.2.

A manufacturer plans production and advertising for two products over four periods. Advertising
raises the least that its one customer will buy, and the customer buys as cheaply as it can.

The optimal profit is 68,317.125. The customer does not pay for stock or subcontracting, so it is
indifferent to them, and its response is not unique.
"""

import pyomo.environ as pyo

import bilevel_milp as bm

# Dollars a unit, by product and then by period. The book's table has a misprint in the last two
# subcontracting costs of product 2; 140 follows from its results, and any value over 200 will do.
PRICE = {1: (75, 115, 160, 90), 2: (115, 200, 300, 160)}
PRODUCTION_COST = {1: (50, 75, 100, 60), 2: (75, 95, 200, 100)}
SUBCONTRACTING_COST = {1: (80, 110, 140, 95), 2: (110, 170, 220, 140)}

# Units of demand in each period that a dollar of advertising creates, by (product, when spent).
RESPONSE = {
    (1, 1): (0.05, 0.03, 0.015, 0.005),
    (1, 2): (0, 0.035, 0.02, 0.01),
    (1, 3): (0, 0, 0.0325, 0.0175),
    (1, 4): (0, 0, 0, 0.037),
    (2, 1): (0.08, 0.02, 0.015, 0.005),
    (2, 2): (0, 0.04, 0.02, 0.01),
    (2, 3): (0, 0, 0.031, 0.019),
    (2, 4): (0, 0, 0, 0.039),
}

# The least share of one period's demand that carries into periods 2, 3 and 4.
CARRY_OVER = {1: (2 / 3, 1 / 2, 3 / 4), 2: (1 / 2, 1 / 4, 3 / 5)}

OWN_HOURS, OWN_CAPACITY = {1: 3, 2: 2}, {1: 2750, 2: 2000}
SHARED_HOURS, SHARED_CAPACITY = {1: 2, 2: 3}, 2700


def by_period(table: dict[int, tuple[float, ...]], first: int = 1) -> dict[tuple[int, int], float]:
    return {(j, t): value for j, row in table.items() for t, value in enumerate(row, first)}


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("motors")
    m.products = pyo.RangeSet(2)
    m.periods = pyo.RangeSet(4)
    m.later = pyo.RangeSet(2, 4)
    plan = m.products * m.periods

    m.price = pyo.Param(plan, initialize=by_period(PRICE), mutable=True)
    m.production_cost = pyo.Param(plan, initialize=by_period(PRODUCTION_COST))
    m.subcontracting_cost = pyo.Param(plan, initialize=by_period(SUBCONTRACTING_COST))
    m.carry_over = pyo.Param(m.products, m.later, initialize=by_period(CARRY_OVER, first=2))
    m.holding_cost = pyo.Param(initialize=25, mutable=True)
    m.budget = pyo.Param(initialize=10_000, mutable=True)

    # The manufacturer leads.
    m.production = pyo.Var(plan, within=pyo.NonNegativeReals)
    m.advertising = pyo.Var(plan, within=pyo.NonNegativeReals)
    m.own_line = pyo.Constraint(
        m.products,
        rule=lambda m, j: OWN_HOURS[j] * sum(m.production[j, :]) <= OWN_CAPACITY[j],
    )
    m.shared_line = pyo.Constraint(
        m.periods,
        rule=lambda m, t: (
            sum(SHARED_HOURS[j] * m.production[j, t] for j in m.products) <= SHARED_CAPACITY
        ),
    )
    m.within_budget = pyo.Constraint(expr=pyo.quicksum(m.advertising.values()) <= m.budget)
    m.presence = pyo.Constraint(
        m.products,
        m.later,
        rule=lambda m, j, t: m.advertising[j, t - 1] + m.advertising[j, t] >= 1500,
    )

    # The customer follows. Stock and subcontracting are its own, so that the manufacturer cannot
    # use them to cap demand.
    m.customer = c = bm.Follower()
    c.demand = pyo.Var(plan, within=pyo.NonNegativeReals)
    c.stock = pyo.Var(plan, within=pyo.NonNegativeReals)
    c.subcontracted = pyo.Var(plan, within=pyo.NonNegativeReals)
    c.spending = pyo.Objective(expr=pyo.sum_product(m.price, c.demand))
    c.balance = pyo.Constraint(
        plan,
        rule=lambda c, j, t: (
            c.demand[j, t] + c.stock[j, t]
            == m.production[j, t] + c.subcontracted[j, t] + (c.stock[j, t - 1] if t > 1 else 0)
        ),
    )
    c.least_order = pyo.Constraint(m.products, rule=lambda c, j: sum(c.demand[j, :]) >= 100)
    c.habit = pyo.Constraint(
        m.products,
        m.later,
        rule=lambda c, j, t: c.demand[j, t] >= m.carry_over[j, t] * c.demand[j, t - 1],
    )
    c.persuaded = pyo.Constraint(
        plan,
        rule=lambda c, j, t: (
            c.demand[j, t]
            >= sum(RESPONSE[j, k][t - 1] * m.advertising[j, k] for k in range(1, t + 1))
        ),
    )

    m.profit = pyo.Objective(
        expr=sum(
            m.price[j, t] * c.demand[j, t]
            - m.production_cost[j, t] * m.production[j, t]
            - m.holding_cost * c.stock[j, t]
            - m.subcontracting_cost[j, t] * c.subcontracted[j, t]
            - m.advertising[j, t]
            for j, t in plan
        ),
        sense=pyo.maximize,
    )
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
