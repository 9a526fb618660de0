"""A producer bids in three hours against a merit order, so every value follows by hand.

Wind offers 40 MW at 5 and gas 200 MW at 50. Our 60 MW cost 20. With a load of 30 wind suffices.
With 70 we bid 50 and sell 30, and with 130 gas sets the price for all our 60.
"""

import pandas as pd
import pyomo.environ as pyo

import bilevel_milp as bm

HOURS = list(pd.date_range("2031-06-01", periods=3, freq="h"))
COST, SIZE = {"wind": 5, "gas": 50}, {"wind": 40, "ours": 60, "gas": 200}
BEST = 30 * 30 + 30 * 60


def build(load=(30, 70, 130)):
    m = pyo.ConcreteModel("market")
    m.hours, m.plants = pyo.Set(initialize=HOURS), pyo.Set(initialize=list(SIZE))
    m.load_mw = pyo.Param(m.hours, initialize=dict(zip(HOURS, load, strict=True)), mutable=True)
    m.bid = pyo.Var(m.hours, bounds=(0, 80))
    m.market = f = bm.Follower()
    f.output = pyo.Var(m.plants, m.hours, bounds=lambda _, g, t: (0, SIZE[g]))
    f.balance = pyo.Constraint(m.hours, rule=lambda f, t: sum(f.output[:, t]) == m.load_mw[t])
    f.cost = pyo.Objective(expr=sum(COST.get(g, m.bid[t]) * f.output[g, t] for g, t in f.output))
    m.price = bm.Dual(f.balance)
    m.margin = pyo.Expression(m.hours, rule=lambda m, t: (m.price[t] - 20) * f.output["ours", t])
    m.profit = pyo.Objective(expr=sum(m.margin.values()), sense=pyo.maximize)
    return m
