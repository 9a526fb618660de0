"""The paths that some tolls can make cheapest, after Bui, Gendron and Carvalho (2022).

A path is a sequence of tolled arcs, joined by shortest toll-free paths. No tolls make it cheapest
if, even with its own at their least, a toll-free shortcut beats some stretch of it. Every start of
a path that passes this test passes it too, so the paths are grown one tolled arc at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine import Context
from bilevel_milp.networks.graph import Graph
from bilevel_milp.networks.network import Network

_SOME = 40_000  # Paths with the same number of tolled arcs, over all trips.
_MOST = 500_000  # Routes in a complete list.
_CELLS = 5_000_000  # Paths that are grown together, times the tolled arcs that may follow.


@dataclass(frozen=True, eq=False)
class Routes:
    """Each trip's paths, sorted by `trip`.

    Attributes:
        length: What each route costs without its tolls.
        legs: The lengths of each route's toll-free stretches, which are one more than its `arcs`.
        arcs: Each route's tolled arcs, in the order in which it takes them.
        room: For each entry of `arcs`, how far the toll can rise above its least before a shortcut
            beats the route.
        is_complete: Whether, at any decision, some route is each trip's optimistic response.
    """

    trip: Ints
    length: Floats
    legs: Floats
    arcs: sparse.csr_array
    room: Floats
    is_complete: bool


def some_routes(network: Network, context: Context) -> Routes:
    """Of a trip's routes with the same number of tolled arcs, the cheapest few."""
    most = max(_SOME // len(network.graph.origins), 1)
    return _joined(network, list(_levels(network, context, most)))


def all_routes(network: Network, context: Context) -> Routes | None:
    """None if they are too many."""
    tolled = np.bincount(network.trip, np.diff(network.surcharge.indptr) > 0).max()
    levels, count = [], 0
    for level in _levels(network, context, most=int(_CELLS // tolled)):
        levels.append(level)
        if (count := count + len(level.trip)) > _MOST or not level.is_complete:
            return None
    return _joined(network, levels)


class _Level(NamedTuple):
    """One trip's routes with the same number of `steps`, a row each. `cost` has the least tolls."""

    trip: Ints
    steps: Ints
    arcs: Ints
    cost: Floats
    legs: Floats
    room: Floats
    is_complete: bool


def _levels(network: Network, context: Context, most: int) -> Iterator[_Level]:
    least, greatest = network.surcharge_range()
    is_tolled = np.diff(network.surcharge.indptr) > 0
    for k, ceiling in enumerate(network.graph.trip_lengths(network.length + greatest)):
        own = network.trip == k
        graph, tolled = network.graph.part(own, np.array([k])), np.flatnonzero(own & is_tolled)
        trip = _Trip(graph, network.length[own], least[own], is_tolled[own])
        for sequences in trip.grown(ceiling, most):
            context.keep_time()
            count, steps = sequences.shape
            labels = np.full(count, k), np.full(count, steps), tolled[sequences]
            yield _Level(*labels, *trip.measured(sequences), trip.is_complete)


def _joined(network: Network, levels: list[_Level]) -> Routes:
    trip, steps, arcs, cost, legs, room, is_complete = (
        np.concatenate(each, axis=None) for each in zip(*levels, strict=True)
    )
    parts = np.ones(len(arcs)), arcs, np.append(0, steps.cumsum())
    used = sparse.csr_array(parts, shape=(len(trip), len(network.length)))
    length = cost - used @ network.surcharge_range()[0]
    return Routes(trip, length, legs, used, room, bool(is_complete.all()))


class _Trip:
    """The tolled arcs are numbered from 0. As a place to come from, -1 is the origin, and as one
    to go to it is the destination. All tolls are at their least."""

    def __init__(self, graph: Graph, length: Floats, least: Floats, is_tolled: Mask) -> None:
        starts = np.append(graph.head[is_tolled], graph.origins)
        stops = np.append(graph.tail[is_tolled], graph.destinations)
        self._free = graph.between(np.where(is_tolled, np.inf, length), starts)[:, stops]
        self._cost = (length + least)[is_tolled]
        self._onward = graph.to_destinations(length + least)[starts[:-1]]
        # A path that only ties with its shortcut earns no more, unless a toll cannot be zero.
        self._keeps_ties, self.is_complete = least.any(), True

    def grown(self, ceiling: float, most: int) -> Iterator[Ints]:
        """The paths with 0, 1, 2... tolled arcs, a row each. None may cost more than `ceiling`."""
        sequences, last, spent = np.zeros((1, 0), dtype=int), np.array([-1]), np.zeros(1)
        shortcut = np.full((1, len(self._free)), np.inf)  # From before the last tolled arc.
        while len(last):
            direct = spent[:, None] + self._free[last]
            is_best = self._beats(direct, shortcut)
            yield sequences[is_best[:, -1]]
            shortcut = np.minimum(shortcut, direct)
            np.put_along_axis(is_best, sequences, False, axis=1)
            path, last = is_best[:, :-1].nonzero()
            spent = direct[path, last] + self._cost[last]
            total = spent + self._onward[last]
            is_cheap = total <= ceiling * (1 + tolerances.SAME_LENGTH)
            kept = np.flatnonzero(is_cheap & self._beats(total, shortcut[path, -1]))
            if len(kept) > most:
                kept, self.is_complete = kept[total[kept].argsort(kind="stable")[:most]], False
            path, last, spent = path[kept], last[kept], spent[kept]
            sequences, shortcut = np.column_stack([sequences[path], last]), shortcut[path]

    def _beats(self, cost: Floats, shortcut: Floats) -> Mask:
        if self._keeps_ties:
            return (cost <= shortcut * (1 + tolerances.SAME_LENGTH)) & (cost < np.inf)
        return cost < shortcut * (1 - tolerances.SAME_LENGTH)

    def measured(self, sequences: Ints) -> tuple[Floats, Floats, Floats]:
        """Each path's cost, its legs, and for each arc the least extra cost of a shortcut."""
        ends = np.full((len(sequences), 1), -1)
        starts, stops = np.hstack([ends, sequences]), np.hstack([sequences, ends])
        legs = self._free[starts, stops]
        arrives = (legs + np.append(self._cost, 0.0)[starts]).cumsum(axis=1)
        room = np.full(sequences.shape, np.inf)
        for i in range(sequences.shape[1]):
            leaves, later = (arrives - legs)[:, i, None], slice(i + 1, None)
            detours = leaves + self._free[starts[:, i, None], stops[:, later]] - arrives[:, later]
            onward = np.minimum.accumulate(detours[:, ::-1], axis=1)[:, ::-1]
            room[:, i:] = np.minimum(room[:, i:], onward)
        return arrives[:, -1], legs, np.maximum(room, 0.0)
