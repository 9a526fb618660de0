"""Bilevel models whose followers take shortest paths. All data but the tolls' are invented."""

from __future__ import annotations

import json
import random
from collections.abc import Iterable
from typing import Any, NamedTuple

import pyomo.environ as pyo
from families import ROOT

import bilevel_milp as bm

TOLLS = ROOT.parent / "shared" / "applied" / "tolls"
"""Bui, Gendron and Carvalho's instances (github.com/minhcly95/netpricing). They may be absent."""

Pair = tuple[int, int]


class Arc(NamedTuple):
    tail: int
    head: int
    time: int
    delay: int


class Road(NamedTuple):
    ends: Pair
    length: int
    risk: int


class Shipment(NamedTuple):
    origin: int
    destination: int
    trucks: int


def delay_data(side: int, seed: int) -> list[Arc]:
    draw, arcs = random.Random(seed), _both_ways(_lattice(side))
    return [Arc(*ends, time=draw.randint(1, 10), delay=draw.randint(1, 10)) for ends in arcs]


def delay(side: int, budget: int, seed: int = 0) -> pyo.ConcreteModel:
    """An interdictor delays `budget` arcs at most, against a trip between opposite corners.

    The model follows Israeli and Wood (2002).
    """
    arcs = delay_data(side, seed)
    m = pyo.ConcreteModel("delay")
    m.delayed = pyo.Var(range(len(arcs)), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.delayed.values()) <= budget)
    m.evader = bm.Follower()
    _unit_flow(m.evader, range(side**2), [(arc.tail, arc.head) for arc in arcs], (0, side**2 - 1))
    duration = sum(
        (arc.time + arc.delay * m.delayed[a]) * m.evader.flow[a] for a, arc in enumerate(arcs)
    )
    m.evader.duration = pyo.Objective(expr=duration)
    m.duration = pyo.Objective(expr=duration, sense=pyo.maximize)
    return m


def hazmat_data(side: int, shipments: int, seed: int) -> tuple[list[Road], list[Shipment]]:
    draw, edges = random.Random(seed), _lattice(side)
    lengths = [draw.randint(1, 50) for _ in edges]
    roads = [Road(e, length, draw.randint(1, 50)) for e, length in zip(edges, lengths, strict=True)]
    trips = [draw.sample(range(side**2), 2) for _ in range(shipments)]
    return roads, [Shipment(*trip, trucks=draw.randint(1, 9)) for trip in trips]


def hazmat(side: int, shipments: int, seed: int = 0) -> pyo.ConcreteModel:
    """A regulator chooses the roads that hazardous loads may use, to minimise the total risk.

    Each carrier takes its shortest permitted route. The model follows Kara and Verter (2004).
    """
    roads, loads = hazmat_data(side, shipments, seed)
    arcs, road_of = _both_ways([road.ends for road in roads]), 2 * list(range(len(roads)))
    m = pyo.ConcreteModel("hazmat")
    m.permitted = pyo.Var(range(len(roads)), within=pyo.Binary)

    def route(carrier: Any, k: int) -> None:
        _unit_flow(carrier, range(side**2), arcs, (loads[k].origin, loads[k].destination))
        carrier.only_permitted = pyo.Constraint(
            range(len(arcs)), rule=lambda _, a: carrier.flow[a] <= m.permitted[road_of[a]]
        )
        carrier.length = pyo.Objective(
            expr=sum(roads[r].length * carrier.flow[a] for a, r in enumerate(road_of))
        )

    m.carrier = bm.Follower(range(shipments), rule=route)
    m.risk = pyo.Objective(
        expr=sum(
            load.trucks * roads[r].risk * m.carrier[k].flow[a]
            for k, load in enumerate(loads)
            for a, r in enumerate(road_of)
        )
    )
    return m


def tolls(name: str) -> pyo.ConcreteModel:
    """An operator sets tolls for the most revenue, and each commodity takes a cheapest path."""
    network = json.loads((TOLLS / f"{name}.json").read_text(encoding="utf-8"))["problem"]
    nodes, arcs, commodities = range(1, network["V"] + 1), network["A"], network["K"]
    ends = [(arc["src"], arc["dst"]) for arc in arcs]
    m = pyo.ConcreteModel("tolls")
    m.toll = pyo.Var([a for a in range(len(arcs)) if arcs[a]["toll"]], bounds=(0, None))

    def paid(user: Any) -> Any:
        return sum(toll * user.flow[a] for a, toll in m.toll.items())

    def route(user: Any, k: int) -> None:
        _unit_flow(user, nodes, ends, (commodities[k]["orig"], commodities[k]["dest"]))
        travel = sum(arcs[a]["cost"] * flow for a, flow in user.flow.items())
        user.cost = pyo.Objective(expr=travel + paid(user))

    m.user = bm.Follower(range(len(commodities)), rule=route)
    m.revenue = pyo.Objective(
        expr=sum(commodity["demand"] * paid(m.user[k]) for k, commodity in enumerate(commodities)),
        sense=pyo.maximize,
    )
    return m


def _lattice(side: int) -> list[Pair]:
    """The edges of a square grid whose nodes are numbered row by row."""
    edges = []
    for node in range(side**2):
        row, column = divmod(node, side)
        if column < side - 1:
            edges.append((node, node + 1))
        if row < side - 1:
            edges.append((node, node + side))
    return edges


def _both_ways(edges: list[Pair]) -> list[Pair]:
    return [*edges, *((head, tail) for tail, head in edges)]


def _unit_flow(block: Any, nodes: Iterable[int], arcs: list[Pair], trip: Pair) -> None:
    """Add a flow of one unit from the trip's origin to its destination."""
    block.flow = pyo.Var(range(len(arcs)), bounds=(0, None))
    outflow, supply = dict.fromkeys(nodes, 0), dict(zip(trip, (1, -1), strict=True))
    for (tail, head), flow in zip(arcs, block.flow.values(), strict=True):
        outflow[tail] += flow
        outflow[head] -= flow
    block.conservation = pyo.Constraint(
        list(outflow), rule=lambda _, node: outflow[node] == supply.get(node, 0)
    )
