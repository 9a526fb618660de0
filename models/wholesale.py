"""A maker sets a wholesale price, and a shop then decides how much to order. The data are invented.

A unit costs the maker 20. The shop can sell `order` units at `100 - order` each, so it orders
`(100 - price) / 2`. Knowing that, the maker asks 60, sells 20 units and earns 800.
"""

import pyomo.environ as pyo

import bilevel_milp as bm


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("wholesale")
    m.price = pyo.Var(bounds=(0, 100))

    m.shop = shop = bm.Follower()
    shop.order = pyo.Var(within=pyo.NonNegativeReals)
    shop.profit = pyo.Objective(expr=(100 - shop.order - m.price) * shop.order, sense=pyo.maximize)

    m.profit = pyo.Objective(expr=(m.price - 20) * shop.order, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    print(bm.solve(build()))
