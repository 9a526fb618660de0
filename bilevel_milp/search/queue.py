"""The open nodes of a tree: best bound first, or last in, first out.

These are the node selection rules of Bard (1998), section 3.2.4. Several threads may use a queue.
"""

import heapq
import itertools
import math
import threading
from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, TypeVar

N = TypeVar("N")


class Bundle(NamedTuple):
    """Open nodes as bytes. It waits in a queue like one node, until a search needs its best."""

    bound: float
    size: int
    data: bytes
    hints: bytes = b""


def size_of(node: object) -> int:
    return node.size if isinstance(node, Bundle) else 1


class NodeQueue(Generic[N]):
    """A heap, and a stack that goes before it. A taken node counts as open until it is released.

    Attributes:
        size: How many nodes wait, those in bundles included.
        pruned_bound: The least bound of all that was dropped.
    """

    def __init__(self, capacity: float) -> None:
        """Nodes beyond the `capacity` go on the stack."""
        self.capacity, self._order = capacity, itertools.count(0, -1)
        self._heap: list[tuple[float, tuple[float, ...], int, Any]] = []
        self._stack: list[tuple[float, float, Any]] = []  # First the least bound at or under it.
        self._taken: dict[int, tuple[float, Any]] = {}
        self._lock = threading.RLock()
        self.size, self.pruned_bound = 0, math.inf

    def add(
        self, bound: float, node: N | Bundle, rank: tuple[float, ...] = (), first: bool = False
    ) -> None:
        """Among equal bounds the least `rank` goes first, and then the newest node."""
        with self._lock:
            if self.size < self.capacity and not first:
                heapq.heappush(self._heap, (bound, rank, next(self._order), node))
            else:
                under = self._stack[-1][0] if self._stack else math.inf
                self._stack.append((min(bound, under), bound, node))
            self.size += size_of(node)

    def take(self, cutoff: float) -> tuple[float, Any] | None:
        """The next node and its bound. A heap with nothing below `cutoff` is dropped whole."""
        with self._lock:
            if self._heap and self._heap[0][0] >= cutoff:
                self.drop(self._heap[0][0])
                self._heap.clear()
                self.size = sum(size_of(entry[-1]) for entry in self._stack)
            if self._stack:
                _, bound, node = self._stack.pop()
            elif self._heap:
                bound, _, _, node = heapq.heappop(self._heap)
            else:
                return None
            self.size -= size_of(node)
            taken = bound, node
            self._taken[id(taken)] = taken
            return taken

    def release(self, taken: Iterable[tuple[float, Any]]) -> None:
        """Stop counting what `take` gave. Whatever covers it must have been added before."""
        with self._lock:
            for each in taken:
                del self._taken[id(each)]

    def drop(self, bound: float) -> None:
        with self._lock:
            self.pruned_bound = min(self.pruned_bound, bound)

    def contents(self) -> tuple[list[Any], float]:
        """At one moment: the nodes, taken or not and the newest first, and `pruned_bound`."""
        with self._lock:
            newest = [*self._taken.values(), *self._stack[::-1]]
            heap, pruned_bound = self._heap.copy(), self.pruned_bound
        return [entry[-1] for entry in (*newest, *sorted(heap))], pruned_bound

    def best(self) -> float:
        """The least bound of the nodes that are not taken."""
        with self._lock:
            return min(side[0][0] if side else math.inf for side in (self._heap, self._stack[-1:]))

    def least(self) -> float:
        """The least bound of the nodes, taken or not."""
        with self._lock:
            return min([self.best(), *(bound for bound, _ in self._taken.values())])

    def bound(self) -> float:
        """No point that the search has not already offered is below this."""
        with self._lock:
            return min(self.pruned_bound, self.least())
