"""Network pricing as a MILP (Labbé, Marcotte and Savard, 1998).

The leader earns `w_k` times the tolls on trip `k`. Each trip has flows `z`, potentials `p`, and for
each tolled arc a binary `u` and the amount `r = u * toll` that it pays there:

    z is a path,    p_head - p_tail <= length + toll,    length @ z + sum(r) <= p_destination

So the path is a shortest one. The constants that make `r` a product come from the routes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, greatest, row_of_each
from bilevel_milp.engine import Program
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.networks.graph import marks
from bilevel_milp.networks.network import Network
from bilevel_milp.networks.routes import Routes

_FEW_ROUTES = 40  # A trip with more has a flow for each leg, and otherwise one for each route.
_LEAST_CONSTANT = 1e-3  # Of the largest. A smaller one would leave the safe range.


def capped(network: Network, room: Floats) -> Program:
    """The leader's program, where no toll has more than its arcs' `room` if it need not.

    At that level the toll turns no trip from a route that it would take at a higher one. So a
    variable can be lowered to it, unless a row, a cost or a negative surcharge resists.
    """
    leader, surcharge = network.leader, network.surcharge
    n, matrix, (lower, upper) = leader.width, leader.matrix, leader.bounds()
    rise = np.zeros(n)
    np.maximum.at(rise, surcharge.indices, room[row_of_each(surcharge)] / np.abs(surcharge.data))
    row = n + row_of_each(matrix)
    resists = (leader.cost < 0) | np.isinf(lower[:n])
    resists[matrix.indices[np.isfinite(np.where(matrix.data > 0, lower[row], upper[row]))]] = True
    resists[surcharge.indices[surcharge.data < 0]] = True
    free = np.flatnonzero(~resists)
    upper[free] = np.minimum(upper[free], lower[free] + rise[free])
    return replace(leader, upper=upper)


class _Links(NamedTuple):
    """The arcs of the MILP's graph. `room` has an entry for each tolled arc on each link."""

    trip: Ints
    tail: Ints
    head: Ints
    length: Floats
    room: sparse.csr_array


@dataclass(frozen=True, eq=False)
class PricingMILP:
    """The first columns are the decision. The binaries say whether each of the `arcs` is used."""

    program: Program
    arcs: Ints

    @staticmethod
    def of(network: Network, routes: Routes) -> "PricingMILP | None":
        """From a complete list of routes. None if some toll has no upper limit."""
        arcs, room = np.unique(routes.arcs.indices), np.zeros(len(network.length))
        np.maximum.at(room, routes.arcs.indices, routes.room)
        room[arcs] = np.maximum(room[arcs], _LEAST_CONSTANT * room[room < np.inf].max(initial=0.0))
        leader = capped(network, room)
        lower, upper = (side[: leader.width] for side in implied_bounds(leader))
        if not np.isfinite(most := greatest(network.surcharge[arcs], lower, upper)).all():
            return None
        links = _links(network, routes, room)
        return PricingMILP(_program(network, leader, links, arcs, most), arcs)

    def start(self, network: Network, routes: Routes, decision: Floats) -> Floats:
        """A point with the binaries of the routes that the trips take at this decision."""
        paid = routes.arcs @ (network.surcharge @ decision)
        order = np.lexsort((routes.length + (1 - tolerances.PRICED) * paid, routes.trip))
        taken = order[np.unique(routes.trip, return_index=True)[1]]
        point = np.zeros(self.program.width)
        point[self.program.integer] = np.isin(self.arcs, routes.arcs[taken].indices)
        return point


def _program(network: Network, leader: Program, links: _Links, arcs: Ints, most: Floats) -> Program:
    """The columns are `x`, `z`, `p`, `r` and `u`. Here `r` leaves out the least toll."""
    graph, tolls, least = network.graph, network.surcharge[arcs], network.surcharge_range()[0][arcs]
    floor, limits = _LEAST_CONSTANT * (most - least).max(initial=0.0), links.room[:, arcs]
    span = np.maximum(most - least, floor)
    limits.data = np.clip(limits.data, floor, span[limits.indices])
    uses = sparse.csr_array((np.ones(limits.nnz), limits.indices, limits.indptr), limits.shape)
    nodes, trips = np.union1d(links.tail, links.head), len(graph.origins)
    tail, head, origin, destination = (
        marks(nodes.searchsorted(each), len(nodes))
        for each in (links.tail, links.head, graph.origins, graph.destinations)
    )
    supply, one = (origin - destination).sum(axis=0), sparse.eye_array(len(arcs))
    lengths = marks(links.trip, trips).T * (links.length + uses @ least)
    paid, weights = marks(network.trip[arcs], trips).T, network.weights[network.trip[arcs]]

    program = leader.with_columns(len(links.trip) + len(nodes) + len(arcs))
    program = program.with_columns(len(arcs), upper=1.0, integer=True)
    program.upper[leader.width + len(links.trip) + origin.indices] = 0.0
    program.cost[program.width - 2 * len(arcs) :] = np.append(weights, weights * least)
    blocks, lower, upper = zip(
        ([None, (tail - head).T, None, None, None], supply, supply),
        ([-uses @ tolls, None, head - tail, None, None], -np.inf, links.length),
        ([None, lengths, -destination, paid, None], 0.0, np.zeros(trips)),
        ([None, uses.T, None, None, -one], 0.0, np.zeros(len(arcs))),
        ([None, -limits.T, None, one, None], -np.inf, np.zeros(len(arcs))),
        ([-tolls, None, None, one, None], -np.inf, -least),
        ([tolls, None, None, -one, one * span], -np.inf, least + span),
        strict=True,
    )
    lower = tuple(map(np.full_like, upper, lower))
    return program.with_rows(sparse.block_array(blocks), np.hstack(lower), np.hstack(upper))


def _links(network: Network, routes: Routes, room: Floats) -> _Links:
    """Whole routes where they are few; elsewhere their legs, and their tolled arcs."""
    graph, arcs, starts = network.graph, routes.arcs.indices, routes.arcs.indptr
    is_listed = np.bincount(routes.trip) <= _FEW_ROUTES
    origin, destination = graph.origins[routes.trip], graph.destinations[routes.trip]
    whole = np.flatnonzero(is_listed[routes.trip])
    rooms = sparse.csr_array((routes.room, arcs, starts), routes.arcs.shape)[whole]

    tail = np.insert(graph.head[arcs], starts[:-1], origin)
    head = np.insert(graph.tail[arcs], starts[1:], destination)
    trip = np.repeat(routes.trip, np.diff(starts) + 1)
    legs = np.unique(tail * graph.size + head, return_index=True)[1]
    legs = legs[~is_listed[trip[legs]] & (tail[legs] != head[legs])]

    tolled = np.unique(arcs[~is_listed[network.trip[arcs]]])
    own_room = sparse.csr_array(
        (room[tolled], tolled, np.arange(len(tolled) + 1)), (len(tolled), len(room))
    )
    return _Links(
        np.concatenate([routes.trip[whole], trip[legs], network.trip[tolled]]),
        np.concatenate([origin[whole], tail[legs], graph.tail[tolled]]),
        np.concatenate([destination[whole], head[legs], graph.head[tolled]]),
        np.concatenate([routes.length[whole], routes.legs[legs], network.length[tolled]]),
        sparse.vstack([rooms, sparse.csr_array((len(legs), len(room))), own_room], format="csr"),
    )
