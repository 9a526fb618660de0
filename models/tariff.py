"""A retailer's time-of-use tariff for flexible households. All data are invented.

The retailer sets a price for each period, under a cap on their mean, and buys at wholesale prices.
Each household needs a fixed amount over the day. It shifts its use to cheap periods, at a
discomfort that grows with the square of the shift.
"""

import numpy as np
import pyomo.environ as pyo

import bilevel_milp as bm

WHOLESALE = {
    "night": 8,
    "morning": 15,
    "midday": 6,
    "afternoon": 12,
    "evening": 28,
    "late": 16,
}  # Cents a kWh.
HABIT = {"night": 1, "morning": 3, "midday": 2, "afternoon": 2, "evening": 5, "late": 3}  # kWh.


def build(households: int = 5, seed: int = 0) -> pyo.ConcreteModel:
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel("tariff")
    m.periods = pyo.Set(initialize=list(WHOLESALE))
    m.mean_cap = pyo.Param(initialize=22, mutable=True)
    m.price = pyo.Var(m.periods, bounds=(10, 40))
    m.regulated = pyo.Constraint(expr=sum(m.price.values()) <= m.mean_cap * len(m.periods))

    def household(home: pyo.Block, _: int) -> None:
        habit = {t: round(HABIT[t] * random.uniform(0.7, 1.3), 1) for t in m.periods}
        stiffness = round(random.uniform(2, 6), 1)
        home.use = pyo.Var(m.periods, bounds=lambda _, t: (0.5 * habit[t], habit[t] + 2))
        home.need = pyo.Constraint(expr=sum(home.use.values()) == sum(habit.values()))
        home.cost = pyo.Objective(
            expr=sum(
                m.price[t] * use + stiffness * (use - habit[t]) ** 2 for t, use in home.use.items()
            )
        )

    m.homes = bm.Follower(range(households), rule=household)
    m.profit = pyo.Objective(
        expr=sum(
            (m.price[t] - WHOLESALE[t]) * home.use[t]
            for home in m.homes.values()
            for t in m.periods
        ),
        sense=pyo.maximize,
    )
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
