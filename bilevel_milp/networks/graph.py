"""A directed graph with trips to make, and their shortest paths by Dijkstra's algorithm.

Lengths are never negative, and are infinite for an arc that is closed. Arcs may be parallel.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, adjacency


def marks(places: Ints, count: int) -> sparse.csr_array:
    """A row for each place, with a one in that of `count` columns."""
    parts = np.ones(len(places)), places, np.arange(len(places) + 1)
    return sparse.csr_array(parts, shape=(len(places), count))


@dataclass(frozen=True, eq=False)
class Graph:
    """No two trips share a node, so one run of Dijkstra's algorithm serves them all.

    The arcs are sorted by their tails.
    """

    size: int
    tail: Ints
    head: Ints
    origins: Ints
    destinations: Ints

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        pattern = adjacency(self.size, self.tail, self.head)
        pattern.indices, pattern.indptr = np.int32(pattern.indices), np.int32(pattern.indptr)
        return pattern

    def _weighted(self, lengths: Floats) -> sparse.csr_array:
        self._pattern.data = lengths
        return self._pattern

    def incidence(self) -> sparse.csr_array:
        """A row for each arc, with 1 at its tail and -1 at its head."""
        return marks(self.tail, self.size) - marks(self.head, self.size)

    def part(self, arcs: Mask, trips: Ints) -> Graph:
        """These trips on these arcs, without the nodes that are then idle."""
        ends = self.tail[arcs], self.head[arcs], self.origins[trips], self.destinations[trips]
        nodes = np.unique(np.concatenate(ends))
        return Graph(len(nodes), *(nodes.searchsorted(each) for each in ends))

    def from_origins(self, lengths: Floats) -> Floats:
        """Each node's distance from the origin of its trip."""
        return dijkstra(self._weighted(lengths), indices=self.origins, min_only=True)

    def to_destinations(self, lengths: Floats) -> Floats:
        """Each node's distance to the destination of its trip."""
        places = self.tail[order := self.head.argsort(kind="stable")]
        back = Graph(self.size, self.head[order], places, self.destinations, self.origins)
        return back.from_origins(lengths[order])

    def between(self, lengths: Floats, sources: Ints) -> Floats:
        """A row for each source, with its distance to each node."""
        return dijkstra(self._weighted(lengths), indices=sources)

    def trip_lengths(self, lengths: Floats) -> Floats:
        return self.from_origins(lengths)[self.destinations]

    def through(self, lengths: Floats) -> Floats:
        """By arc, the length of the shortest trip that uses it."""
        before, after = self.from_origins(lengths), self.to_destinations(lengths)
        return before[self.tail] + lengths + after[self.head]

    def shortest(self, lengths: Floats, second: Floats | None = None) -> Ints | None:
        """The arcs of a shortest path for each trip, or None if some trip has no path.

        Of several shortest paths, it takes the shortest in the `second` lengths.
        """
        if second is not None:
            reach = self.from_origins(lengths)
            is_tight = reach[self.tail] + lengths <= reach[self.head] * (1 + tolerances.SAME_LENGTH)
            lengths = np.where(is_tight & (lengths < np.inf), second, np.inf)
        reach, before, _ = dijkstra(
            self._weighted(lengths), indices=self.origins, min_only=True, return_predecessors=True
        )
        if np.isinf(reach[self.destinations]).any():
            return None
        tree = (before[self.head] == self.tail).nonzero()[0]
        tree = tree[reach[self.tail[tree]] + lengths[tree] == reach[self.head[tree]]]
        into = np.full(self.size, -1)
        into[self.head[tree]] = tree
        steps = [into[self.destinations]]
        while len(steps[-1]):
            earlier = into[self.tail[steps[-1]]]
            steps.append(earlier[earlier >= 0])
        return np.concatenate(steps)
