"""The search tree: nodes that store only their differences, and the set of open ones."""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.dense import Start

MEMORY_BUDGET = 256 * 2**20
"""Bytes of open nodes. Past this the search goes depth first, which opens hardly any more."""

_NODE_BYTES = 1800  # Without the contents of its bases and inherited bounds.
_FEWEST_SPARED, _MOST_SPARED = 8, 32  # A node that changes process loses its bases, so few should.


class Path(NamedTuple):
    """The moves (see `BoundChanges`) made since `parent`, and where each moves its entry to."""

    parent: Path | None = None
    moves: tuple[int, ...] = ()
    targets: tuple[float, ...] = ()

    def unrolled(self) -> tuple[list[int], list[float]]:
        moves: list[int] = []
        targets: list[float] = []
        step: Path | None = self
        while step is not None:
            moves += step.moves
            targets += step.targets
            step = step.parent
        return moves, targets


class Origin(NamedTuple):
    """The move that made a node, how far it went, and the objective before it."""

    move: int
    distance: float
    objective: float


@dataclass(slots=True)
class Node:
    bound: float
    path: Path
    basis: Start | None = None
    origin: Origin | None = None
    dual_basis: Start | None = None
    inherited: Floats | None = None
    """The parent's bounds for moves on pairs, which still hold."""
    failures: int = 0
    """How many LPs in a row, down to this node's parent, could not be solved."""

    def portable(self) -> Node:
        """A copy for another process. Bases stay behind, and a long path would be too deep."""
        moves, targets = self.path.unrolled()
        path = Path(None, tuple(moves), tuple(targets))
        return replace(self, path=path, basis=None, dual_basis=None)


class Frontier:
    """The open nodes, best bound first. Several threads may use it.

    A node that is taken out still counts towards `bound`, until it is replaced.
    """

    def __init__(self, array_bytes: int, rooted: bool = True) -> None:
        """`array_bytes` is what a node's bases and inherited bounds may take."""
        self._capacity = MEMORY_BUDGET // (_NODE_BYTES + array_bytes)
        self._order = itertools.count(0, -1)  # Among equal bounds, the newest goes first.
        self._heap = [(-math.inf, 1, Node(-math.inf, Path()))] if rooted else []
        self._stack: list[tuple[float, Node]] = []  # With the least bound at or under each node.
        self._taken: list[float] = []
        self._changed = threading.Condition()
        self.floor = math.inf
        """The least bound of all that was dropped."""

    def take(self, cutoff: float) -> Node | None:
        """The next node, unless none is below `cutoff`."""
        with self._changed:
            if self._heap and self._heap[0][0] >= cutoff:
                self.floor = min(self.floor, self._heap[0][0])
                self._heap.clear()
            if not (self._stack or self._heap):
                return None
            node = self._stack.pop()[-1] if self._stack else heapq.heappop(self._heap)[-1]
            self._taken.append(node.bound)
            return node

    def spare(self, rival: float, cutoff: float) -> list[Node]:
        """Take every other one of the best nodes, for a frontier whose own best is `rival`."""
        with self._changed:
            heap = self._heap
            better: list[tuple[float, int, Node]] = []
            while heap and heap[0][0] < min(rival, cutoff) and len(better) < 2 * _MOST_SPARED:
                better.append(heapq.heappop(heap))
            worthwhile = rival >= cutoff or len(better) >= 2 * _FEWEST_SPARED
            for entry in better[:: 1 + worthwhile]:
                heapq.heappush(heap, entry)
            spared = [entry[-1] for entry in better[1::2]] if worthwhile else []
            self._taken += [node.bound for node in spared]
            return spared

    def replace(self, node: Node, children: list[Node], floor: float, dive: bool = False) -> None:
        """`floor` is the least bound of the parts of `node` that no child covers.

        With `dive`, the best child is the next node to be taken.
        """
        with self._changed:
            self._taken.remove(node.bound)
            self._add(children, floor, dive)

    def exchange(self, taken: list[Node], new: list[Node], floor: float, away: list[Node]) -> None:
        """Replace several nodes at once: by `new` ones, and by others that count as taken."""
        with self._changed:
            for node in taken:
                self._taken.remove(node.bound)
            self._taken += [node.bound for node in away]
            self._add(new, floor, dive=False)
            self._changed.notify_all()

    def _add(self, nodes: list[Node], floor: float, dive: bool) -> None:
        self.floor = min(self.floor, floor)
        nodes = sorted(nodes, key=lambda node: -node.bound)
        for node in nodes:
            if len(self._heap) < self._capacity and not (dive and node is nodes[-1]):
                heapq.heappush(self._heap, (node.bound, next(self._order), node))
            else:
                under = self._stack[-1][0] if self._stack else math.inf
                self._stack.append((min(node.bound, under), node))

    def wait(self, seconds: float) -> bool:
        """Wait at most this long for a node to take. False once none is open or taken."""
        with self._changed:
            if self._taken and not (self._heap or self._stack):
                self._changed.wait(seconds)
            return bool(self._taken or self._heap or self._stack)

    def best(self) -> float:
        """The least bound of the nodes that are not taken."""
        with self._changed:
            return min((top[0] for top in self._heap[:1] + self._stack[-1:]), default=math.inf)

    def bound(self) -> float:
        """No point that the search has not already offered is below this."""
        with self._changed:
            return min(self.floor, self.best(), *self._taken)
