"""A retailer's hourly tariff for homes that charge electric cars. All data are invented."""

from __future__ import annotations

import random
from typing import Any, NamedTuple

import pyomo.environ as pyo

import bilevel_milp as bm
from applied_suite.grids import load_curve

HOURS = 24
FLOOR, CEILING = 0.8, 1.8  # Of each hour's price, as multiples of its spot price.
MEAN_CAP = 1.25  # Of the mean price, as a multiple of the mean spot price.


class Car(NamedTuple):
    power: float
    energy: float
    waiting_cost: dict[int, float]
    """For each hour in which the car is plugged in, what a kWh costs its owner beside the price."""


def tariff_data(homes: int, seed: int) -> tuple[list[int], list[Car]]:
    """The spot prices, and each home's car."""
    draw, cars = random.Random(seed), []
    for _ in range(homes):
        arrival, stay = draw.randrange(HOURS), draw.randint(6, 12)
        power = draw.choice((3.7, 7.4, 11))
        energy = round(power * stay * draw.uniform(0.25, 0.6), 1)
        impatience = round(draw.uniform(0, 0.6), 2)
        waiting_cost = {(arrival + wait) % HOURS: impatience * wait for wait in range(stay)}
        cars.append(Car(power, energy, waiting_cost))
    return [round(40 * share - 15) for share in load_curve(HOURS, seed)], cars


def tariff(homes: int, seed: int = 0) -> pyo.ConcreteModel:
    """The retailer buys at spot prices, and each home charges in the hours that cost it least.

    The model follows Zugno, Morales, Pinson and Madsen (2013).
    """
    spot, cars = tariff_data(homes, seed)
    m = pyo.ConcreteModel("tariff")
    m.price = pyo.Var(range(HOURS), bounds=lambda _, t: (FLOOR * spot[t], CEILING * spot[t]))
    m.mean_cap = pyo.Constraint(expr=sum(m.price.values()) <= MEAN_CAP * sum(spot))

    def schedule(home: Any, k: int) -> None:
        power, energy, waiting_cost = cars[k]
        home.charge = pyo.Var(list(waiting_cost), bounds=(0, power))
        home.charged = pyo.Constraint(expr=sum(home.charge.values()) == energy)
        home.cost = pyo.Objective(
            expr=sum((m.price[t] + waiting_cost[t]) * kwh for t, kwh in home.charge.items())
        )

    m.home = bm.Follower(range(homes), rule=schedule)
    sales = (sale for home in m.home.values() for sale in home.charge.items())
    m.profit = pyo.Objective(
        expr=sum((m.price[t] - spot[t]) * kwh for t, kwh in sales), sense=pyo.maximize
    )
    return m
