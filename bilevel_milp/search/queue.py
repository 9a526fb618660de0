"""The open nodes of a tree: best bound first, or last in, first out.

These are the node selection rules of Bard (1998), section 3.2.4. Several threads may use a queue.
"""

import heapq
import itertools
import math
import threading
from collections.abc import Iterable
from typing import Generic, TypeVar

N = TypeVar("N")
_FEWEST_SPARED, _MOST_SPARED = 8, 32  # A node that changes process loses its bases, so few should.


class NodeQueue(Generic[N]):
    """A heap, and a stack that goes before it. A taken node counts in `bound` until released."""

    def __init__(self, capacity: float) -> None:
        """Nodes beyond the heap's `capacity` go on the stack."""
        self._capacity, self._order = capacity, itertools.count(0, -1)
        self._heap: list[tuple[float, tuple[float, ...], int, N]] = []
        self._stack: list[tuple[float, float, N]] = []  # First the least bound at or under it.
        self._taken: list[float] = []
        self._changed = threading.Condition()
        self.pruned_bound = math.inf
        """The least bound of all that was dropped."""

    def add(self, bound: float, node: N, rank: tuple[float, ...] = (), first: bool = False) -> None:
        """Among equal bounds the least `rank` goes first, and then the newest node."""
        with self._changed:
            if len(self._heap) < self._capacity and not first:
                heapq.heappush(self._heap, (bound, rank, next(self._order), node))
            else:
                under = self._stack[-1][0] if self._stack else math.inf
                self._stack.append((min(bound, under), bound, node))

    def take(self, cutoff: float) -> tuple[float, N] | None:
        """The next node and its bound. A heap with nothing below `cutoff` is dropped whole."""
        with self._changed:
            if self._heap and self._heap[0][0] >= cutoff:
                self.drop(self._heap[0][0])
                self._heap.clear()
            if self._stack:
                _, bound, node = self._stack.pop()
            elif self._heap:
                bound, _, _, node = heapq.heappop(self._heap)
            else:
                return None
            self._taken.append(bound)
            return bound, node

    def spare(self, rival: float, cutoff: float) -> list[N]:
        """Take every other one of the best nodes, for a queue whose own best is `rival`."""
        with self._changed:
            heap, limit = self._heap, min(rival, cutoff)
            better: list[tuple[float, tuple[float, ...], int, N]] = []
            while heap and heap[0][0] < limit and len(better) < 2 * _MOST_SPARED:
                better.append(heapq.heappop(heap))
            worthwhile = rival >= cutoff or len(better) >= 2 * _FEWEST_SPARED
            for entry in better[:: 1 + worthwhile]:
                heapq.heappush(heap, entry)
            spared = better[1::2] if worthwhile else []
            self._taken += [entry[0] for entry in spared]
            return [entry[-1] for entry in spared]

    def release(self, bounds: Iterable[float], instead: Iterable[float] = ()) -> None:
        """Stop counting taken nodes with these bounds, and count others as taken `instead`."""
        with self._changed:
            self._taken += instead
            for bound in bounds:
                self._taken.remove(bound)
            self._changed.notify_all()

    def drop(self, bound: float) -> None:
        with self._changed:
            self.pruned_bound = min(self.pruned_bound, bound)

    def wait(self, seconds: float) -> bool:
        """Wait at most this long for a node to take. False once none is open or taken."""
        with self._changed:
            if self._taken and not (self._heap or self._stack):
                self._changed.wait(seconds)
            return bool(self._taken or self._heap or self._stack)

    def best(self) -> float:
        """The least bound of the nodes that are not taken."""
        with self._changed:
            return min(side[0][0] if side else math.inf for side in (self._heap, self._stack[-1:]))

    def bound(self) -> float:
        """No point that the search has not already offered is below this."""
        with self._changed:
            return min(self.pruned_bound, self.best(), *self._taken)
