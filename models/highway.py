"""Highway network design: Bard (1998), chapter 10, after Ben-Ayed and co-authors.

A planner adds capacity to Tunisia's inter-regional roads, and bears the cost of the works and the
social cost of the traffic. Drivers choose the routes that suit them. Flows and capacities are in
passenger-car units an hour, and costs in thousands of dinars a year.

The trips and the cost factors are the published ones. THE NETWORK IS INVENTED, as the book does not
give it: so are the state of each road, the cost of congestion and the shape of the costs of works.
With all 19 regions the model has the study's size: 58 nodes, 112 links and 2,095 routes, which make
2,683 variables and 820 rows of the follower.

One thing is added to the book's model. The drivers set `past` to max(added - breakpoint, 0), which
is convex, and so never above its chord. Stating that as a constraint of the planner cuts off no
response, and gives the search a finite bound from the start. `chords=False` leaves it out.
"""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree, yen
from scipy.spatial import Delaunay

import bilevel_milp as bm

# Table 10.12: trips between each of the regions 2 to 19 and the regions before it.
TRIPS = (
    (1832,),
    (982, 102),
    (292, 14, 50),
    (838, 16, 80, 98),
    (2660, 120, 56, 8, 26),
    (232, 56, 30, 6, 10, 40),
    (1056, 80, 38, 36, 12, 170, 80),
    (0, 0, 0, 6, 4, 0, 0, 352),
    (0, 0, 0, 0, 0, 0, 0, 3260, 324),
    (172, 2, 6, 18, 8, 36, 34, 454, 48, 0),
    (124, 4, 44, 70, 4, 8, 24, 52, 6, 0, 46),
    (48, 6, 8, 74, 4, 8, 2, 0, 8, 0, 44, 16),
    (502, 46, 6, 12, 10, 66, 10, 134, 340, 62, 74, 6, 28),
    (18, 0, 4, 2, 2, 0, 2, 0, 10, 4, 64, 8, 16, 162),
    (60, 2, 4, 4, 6, 0, 6, 0, 6, 4, 28, 8, 40, 18, 50),
    (126, 6, 8, 2, 4, 6, 2, 28, 12, 8, 6, 2, 4, 84, 20, 56),
    (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 108),
    (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 10, 0, 112, 24, 2),
)

# Invented: the regional centres, in km east and north of the first.
CENTRES = (
    *((0, 0), (-28, 52), (-88, -8), (-126, -33), (-131, -69), (50, -39), (-4, -44), (41, -108)),
    *((79, -144), (68, -112), (-8, -125), (-72, -80), (-121, -181), (52, -229), (-62, -196)),
    *((-125, -264), (-7, -324), (29, -383), (-184, -320)),
)

# Tables 10.1 and 10.7, by terrain: speed and flow ratio at capacity, and the factor on fuel.
TERRAINS = ((71, 1.00, 1.000), (60, 0.92, 1.022), (44, 0.82, 1.041))
FUEL, OTHER_RUNNING_COSTS = (0.8623, 1.7500), (0.5941, 0.7736)  # Per 100 km: untaxed, taxed.
INFLATION, VALUE_OF_TIME, ACCIDENTS = 1.1**10, 1.22, 0.2677 * 1455
HOURS, OPEN_SHARE = 365 / 0.12, 0.6

CONGESTION = (5, 3)  # Invented: how much steeper the social and the user cost are past capacity.
TIE_BREAK = 1e-3  # The book's epsilon.

# Invented: the cost of works, as each piece's relative slope and the share of the most that can be
# added at which it ends. In the study 8 links are linear, 68 convex and 36 nonconvex.
SHAPES = {
    "linear": ((1.0,), ()),
    "convex": ((0.6, 1.6), (0.6,)),
    "nonconvex": ((1.5, 0.4, 1.8), (0.3, 0.75)),
}


class Link(NamedTuple):
    ends: tuple[int, int]
    km: float
    capacity: float
    most_added: float
    social_rate: float
    user_rate: float
    shape: str
    slopes: list[float]
    breakpoints: list[float]


class Network(NamedTuple):
    places: np.ndarray  # The regional centres come first.
    links: list[Link]
    trips: dict[tuple[int, int], int]
    routes: list[tuple[tuple[int, int], list[int]]]  # A pair of regions, and the links on the way.


def network(regions: int = 19, seed: int = 0) -> Network:
    """The first `regions` regions, with junctions, links and routes in the study's proportions."""
    if not 3 <= regions <= len(CENTRES):
        raise ValueError(f"regions must be between 3 and {len(CENTRES)}; it is {regions}.")
    random, share = np.random.default_rng(seed), regions / len(CENTRES)
    places = _places(regions, round(39 * share), random)
    ends = _roads(places, round(112 * share))
    rank = random.permutation(len(ends)) * 112 / len(ends)
    shapes = np.array(list(SHAPES))[np.digitize(rank, (8, 8 + 68))].tolist()
    links = [_link(pair, places, shape, random) for pair, shape in zip(ends, shapes, strict=True)]
    rows = enumerate(TRIPS[: regions - 1], 1)
    trips = {(i, j): count for j, row in rows for i, count in enumerate(row) if count}
    return Network(places, links, trips, _routes(links, trips, round(2095 * len(trips) / 120)))


def _places(regions: int, junctions: int, random: np.random.Generator) -> np.ndarray:
    """Each junction is the loneliest of a few random spots between the centres."""
    places = np.array(CENTRES[:regions], dtype=float)
    triangles = places[Delaunay(places).simplices]
    for _ in range(junctions):
        spots = np.array([random.dirichlet((1, 1, 1)) @ t for t in random.choice(triangles, 6)])
        room = np.linalg.norm(spots[:, None] - places, axis=2).min(axis=1)
        places = np.vstack([places, spots[room.argmax()]])
    return places


def _roads(places: np.ndarray, count: int) -> list[tuple[int, int]]:
    """A spanning tree, and then the shortest other sides of a triangulation."""
    km = np.linalg.norm(places[:, None] - places, axis=2)
    tree = minimum_spanning_tree(km).toarray()
    corners = np.sort(Delaunay(places).simplices).tolist()
    sides = sorted({side for a, b, c in corners for side in ((a, b), (a, c), (b, c))})
    return sorted(sorted(sides, key=lambda side: (not (tree + tree.T)[side], km[side]))[:count])


def _link(
    ends: tuple[int, int], places: np.ndarray, shape: str, random: np.random.Generator
) -> Link:
    km = float(np.linalg.norm(places[ends[0]] - places[ends[1]]) * random.uniform(1.05, 1.3))
    speed, ratio, on_fuel = TERRAINS[random.choice(3, p=(0.6, 0.3, 0.1))]
    best = OPEN_SHARE * 2800 * ratio * 1.25  # A roadway of 10 m, in good asphalt.
    capacity = best * random.uniform(0.2, 0.75)
    untaxed, taxed = (
        HOURS * km * (VALUE_OF_TIME / speed + INFLATION * (on_fuel * fuel + other) / 100) / 1000
        for fuel, other in zip(FUEL, OTHER_RUNNING_COSTS, strict=True)
    )
    social, most = untaxed + ACCIDENTS * km / 100 / 1000, best - capacity
    rate = km * random.uniform(0.006, 0.02)  # About 0.4 a unit on a link of 30 km: Table 10.13.
    slopes, shares = SHAPES[shape]
    pieces = [rate * slope for slope in slopes], [most * share for share in shares]
    return Link(ends, km, capacity, most, social, taxed, shape, *pieces)


def _routes(
    links: list[Link], trips: dict[tuple[int, int], int], count: int
) -> list[tuple[tuple[int, int], list[int]]]:
    """The study's rule, and of the routes that it allows the `count` with the least detour."""
    ends, found = np.array([link.ends for link in links], dtype=np.int32), []
    roads = sparse.csr_array(([link.km for link in links], tuple(ends.T)), (ends.max() + 1,) * 2)
    number = {frozenset(link.ends): a for a, link in enumerate(links)}
    for (start, end), demand in trips.items():
        lengths, paths = yen(
            roads + roads.T, start, end, min(100, 2 * demand), return_predecessors=True
        )
        for length, before in zip(lengths, paths.tolist(), strict=True):
            node, route = end, []
            while node != start:
                route.append(number[frozenset((node, before[node]))])
                node = before[node]
            found.append((length / lengths[0], (start, end), route))
    return sorted((pair, route) for detour, pair, route in sorted(found)[:count] if detour <= 2)


def build(regions: int = 19, seed: int = 0, chords: bool = True) -> pyo.ConcreteModel:
    _, links, trips, routes = network(regions, seed)
    m = pyo.ConcreteModel("highway")
    m.links = pyo.RangeSet(0, len(links) - 1)
    m.bends = pyo.Set(
        dimen=2, initialize=[(a, k) for a in m.links for k in range(len(links[a].breakpoints))]
    )

    m.added = pyo.Var(m.links, bounds=lambda m, a: (0, links[a].most_added))

    # Drivers who minimise the cumulative user cost are in equilibrium. They also minimise `past`,
    # which pins it to max(added - breakpoint, 0): so the works may have a nonconvex cost.
    m.drivers = d = bm.Follower()
    d.route_flow = pyo.Var(range(len(routes)), within=pyo.NonNegativeReals)
    d.flow = pyo.Var(m.links, within=pyo.NonNegativeReals)
    d.social_cost = pyo.Var(m.links, within=pyo.NonNegativeReals)
    d.user_cost = pyo.Var(m.links, within=pyo.NonNegativeReals)
    d.past = pyo.Var(m.bends, within=pyo.NonNegativeReals)

    serving, using = {pair: [] for pair in trips}, {a: [] for a in m.links}
    for flow, (pair, route) in zip(d.route_flow.values(), routes, strict=True):
        serving[pair].append(flow)
        for a in route:
            using[a].append(flow)
    d.demand = pyo.Constraint(list(trips), rule=lambda d, i, j: sum(serving[i, j]) == trips[i, j])
    d.loading = pyo.Constraint(m.links, rule=lambda d, a: d.flow[a] == sum(using[a]))

    def piece(a: int, steepness: float) -> object:
        return d.flow[a] + (steepness - 1) * (d.flow[a] - links[a].capacity - m.added[a])

    d.social_piece = pyo.Constraint(
        m.links,
        (1, CONGESTION[0]),
        rule=lambda d, a, s: d.social_cost[a] >= links[a].social_rate * piece(a, s),
    )
    d.user_piece = pyo.Constraint(
        m.links,
        (1, CONGESTION[1]),
        rule=lambda d, a, s: d.user_cost[a] >= links[a].user_rate * piece(a, s),
    )
    d.bend = pyo.Constraint(
        m.bends, rule=lambda d, a, k: d.past[a, k] >= m.added[a] - links[a].breakpoints[k]
    )
    m.travel = pyo.Expression(expr=sum(d.social_cost.values()))
    d.cost = pyo.Objective(
        expr=sum(d.user_cost.values()) + TIE_BREAK * m.travel + sum(d.past.values())
    )

    def chord(m: pyo.ConcreteModel, a: int, k: int) -> object:
        return d.past[a, k] <= (1 - links[a].breakpoints[k] / links[a].most_added) * m.added[a]

    if chords:
        m.chord = pyo.Constraint(m.bends, rule=chord)

    m.works = pyo.Expression(
        expr=sum(links[a].slopes[0] * m.added[a] for a in m.links)
        + sum((links[a].slopes[k + 1] - links[a].slopes[k]) * d.past[a, k] for a, k in m.bends)
    )
    m.cost = pyo.Objective(expr=m.travel + m.works)
    return m


if __name__ == "__main__":
    print(bm.solve(build(), time_limit=60))
