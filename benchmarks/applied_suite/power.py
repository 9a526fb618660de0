"""Bilevel models whose follower dispatches a DC grid."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

import bilevel_milp as bm
from applied_suite.grids import BASE_MVA, Grid, Line, ieee, load_curve

LOST_LOAD = 500  # The market's cost for a MWh that it does not serve.
OFFER_CAP = 200
RAMP = 0.25  # The share of its capacity by which a unit's output may move in an hour.


def bidding(buses: int, hours: int, seed: int = 0) -> pyo.ConcreteModel:
    """A producer offers prices for four units, and must keep their dispatch within their ramps.

    It is paid nodal prices. The model follows Ruiz and Conejo (2009).
    """
    grid, curve = ieee(buses), load_curve(hours, seed)
    by_size = sorted(range(len(grid.units)), key=lambda g: grid.units[g].capacity, reverse=True)
    owned = {g: grid.units[g] for g in by_size[1:9:2]}
    m = pyo.ConcreteModel("bidding")
    m.offer = pyo.Var(list(owned), range(hours), bounds=(0, OFFER_CAP))

    def hour(market: Any, t: int) -> None:
        _clear(market, grid, curve[t], offers={g: m.offer[g, t] for g in owned})

    m.market = bm.Follower(range(hours), rule=hour)
    price = _nodal_prices(m)

    @m.Constraint(list(owned), range(1, hours))
    def ramp(_: Any, g: int, t: int) -> Any:
        most = RAMP * owned[g].capacity
        return pyo.inequality(-most, m.market[t].output[g] - m.market[t - 1].output[g], most)

    margins = (
        (price[t][unit.bus] - unit.cost) * m.market[t].output[g]
        for g, unit in owned.items()
        for t in range(hours)
    )
    m.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)
    return m


def investment(buses: int, scenarios: int, seed: int = 0) -> pyo.ConcreteModel:
    """An investor sizes wind farms at the three largest loads, and is paid nodal prices.

    Scenarios of wind and load are equally likely. The model follows Baringo and Conejo (2011).
    """
    grid, curve, draw = ieee(buses), load_curve(scenarios, seed), random.Random(seed)
    sites = sorted(grid.load, key=grid.load.__getitem__)[-3:]
    factor = {(s, bus): round(draw.uniform(0.1, 0.9), 2) for s in range(scenarios) for bus in sites}
    fleet_cost = sum(unit.cost * unit.capacity for unit in grid.units)
    capital_cost = 0.25 * fleet_cost / sum(unit.capacity for unit in grid.units)
    m = pyo.ConcreteModel("investment")
    m.capacity = pyo.Var(sites, bounds=(0, round(sum(grid.load.values()) / 5)))

    def scenario(market: Any, s: int) -> None:
        market.wind = pyo.Var(sites, bounds=(0, None))
        market.available = pyo.Constraint(
            sites, rule=lambda _, bus: market.wind[bus] <= factor[s, bus] * m.capacity[bus]
        )
        _clear(market, grid, curve[s], injections=dict(market.wind.items()))

    m.market = bm.Follower(range(scenarios), rule=scenario)
    price = _nodal_prices(m)
    revenue = sum(price[s][bus] * m.market[s].wind[bus] for s, bus in factor)
    m.profit = pyo.Objective(
        expr=revenue / scenarios - capital_cost * sum(m.capacity.values()), sense=pyo.maximize
    )
    return m


def storage(buses: int, hours: int, seed: int = 0) -> pyo.ConcreteModel:
    """A four-hour battery at the largest load trades at the nodal price, over a cyclic day."""
    grid, curve = ieee(buses), load_curve(hours, seed)
    site, rating = max(grid.load, key=grid.load.__getitem__), round(sum(grid.load.values()) / 10)
    m = pyo.ConcreteModel("storage")
    m.bought = pyo.Var(range(hours), bounds=(0, rating))
    m.sold = pyo.Var(range(hours), bounds=(0, rating))
    m.energy = pyo.Var(range(hours), bounds=(0, 4 * rating))

    @m.Constraint(range(hours))
    def state_of_charge(_: Any, t: int) -> Any:
        return m.energy[t] == m.energy[(t - 1) % hours] + 0.9 * m.bought[t] - m.sold[t]

    net = [m.sold[t] - m.bought[t] for t in range(hours)]
    m.market = bm.Follower(
        range(hours), rule=lambda market, t: _clear(market, grid, curve[t], {site: net[t]})
    )
    price = _nodal_prices(m)
    m.profit = pyo.Objective(
        expr=sum(price[t][site] * net[t] for t in range(hours)), sense=pyo.maximize
    )
    return m


def attack(buses: int, budget: int, products: bool = False) -> pyo.ConcreteModel:
    """An attacker opens `budget` lines at most, and the operator then sheds as little as it can.

    An open line carries nothing and ties no angles. That is written with a product, or else with
    big-M rows. The model follows Salmeron, Wood and Baldick (2004).
    """
    grid = ieee(buses)
    m = pyo.ConcreteModel("attack")
    m.opened = pyo.Var(range(len(grid.lines)), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.opened.values()) <= budget)
    m.operator = operator = bm.Follower()
    _dispatch(operator, grid, {})
    operator.lines = pyo.ConstraintList()
    for k, line in enumerate(grid.lines):
        rows = _switched(line, operator.flow[k], _dc_flow(operator, line), m.opened[k], products)
        for row in rows:
            operator.lines.add(row)
    shed = sum(operator.shed.values())
    operator.lost_load = pyo.Objective(expr=shed)
    m.lost_load = pyo.Objective(expr=shed, sense=pyo.maximize)
    return m


def _switched(line: Line, flow: Any, dc_flow: Any, opened: Any, products: bool) -> Iterable[Any]:
    if products:
        yield flow == (1 - opened) * dc_flow
        return
    widest = 2 * BASE_MVA * math.pi / abs(line.reactance)  # Angles differ by 2 pi at most.
    for direction in (1, -1):
        yield direction * (flow - dc_flow) <= widest * opened
        yield direction * flow <= line.rating * (1 - opened)


def _dispatch(block: Any, grid: Grid, injections: Mapping[int, Any]) -> None:
    """Add outputs, shed load, angles and flows, and the balance of each bus."""
    buses, ratings = list(grid.load), [line.rating for line in grid.lines]
    block.output = pyo.Var(range(len(grid.units)), bounds=lambda _, g: (0, grid.units[g].capacity))
    block.shed = pyo.Var(buses, bounds=lambda _, bus: (0, grid.load[bus]))
    block.angle = pyo.Var(buses, bounds=(-math.pi, math.pi))
    block.flow = pyo.Var(range(len(ratings)), bounds=lambda _, k: (-ratings[k], ratings[k]))
    supply = {bus: block.shed[bus] + injections.get(bus, 0) for bus in buses}
    for unit, output in zip(grid.units, block.output.values(), strict=True):
        supply[unit.bus] += output
    for line, flow in zip(grid.lines, block.flow.values(), strict=True):
        supply[line.start] -= flow
        supply[line.end] += flow
    block.balance = pyo.Constraint(buses, rule=lambda _, bus: supply[bus] == grid.load[bus])


def _dc_flow(block: Any, line: Line) -> Any:
    return line.susceptance * (block.angle[line.start] - block.angle[line.end])


def _clear(
    market: Any,
    grid: Grid,
    load_share: float,
    injections: Mapping[int, Any] | None = None,
    offers: Mapping[int, Any] | None = None,
) -> None:
    """Add one period's least-cost dispatch. A unit without an offer bids its cost."""
    load = {bus: round(load_share * peak, 1) for bus, peak in grid.load.items()}
    _dispatch(market, grid._replace(load=load), injections or {})
    market.kirchhoff = pyo.Constraint(
        range(len(grid.lines)), rule=lambda _, k: market.flow[k] == _dc_flow(market, grid.lines[k])
    )
    market.slack_bus = pyo.Constraint(expr=market.angle[min(load)] == 0)
    bids = {g: unit.cost for g, unit in enumerate(grid.units)} | dict(offers or {})
    generation = sum(bid * market.output[g] for g, bid in bids.items())
    market.cost = pyo.Objective(expr=generation + LOST_LOAD * sum(market.shed.values()))


def _nodal_prices(m: Any) -> list[Any]:
    """The multipliers of the balances in `m.market`, by period and bus."""
    m.period = pyo.Block(list(m.market))
    for t, market in m.market.items():
        m.period[t].price = bm.Dual(market.balance)
    return [period.price for period in m.period.values()]
