"""The search tree: nodes that store only their differences, and the set of open ones."""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_milp.engine.highs import Basis
from bilevel_milp.problem import Floats

MEMORY_BUDGET = 256 * 2**20
"""Bytes of open nodes. Past this the search goes depth first, which opens hardly any more."""

_NODE_BYTES = 700  # Without its bases and inherited bounds.


class Path(NamedTuple):
    """The moves (see `Moves`) made since `parent`, and where each moves its entry to."""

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
    basis: Basis | None = None
    origin: Origin | None = None
    dual_basis: Basis | None = None
    inherited: Floats | None = None
    """The parent's bounds for moves on pairs, which still hold."""
    failures: int = 0
    """How many LPs in a row, down to this node's parent, could not be solved."""


class Frontier:
    """The open nodes, best bound first. Several threads may take from it."""

    def __init__(self, array_bytes: int) -> None:
        """`array_bytes` is what a node's bases and inherited bounds may take."""
        self._capacity = MEMORY_BUDGET // (_NODE_BYTES + array_bytes)
        self._order = itertools.count(0, -1)  # Among equal bounds, the newest goes first.
        self._heap: list[tuple[float, int, Node]] = [(-math.inf, 1, Node(-math.inf, Path()))]
        self._stack: list[tuple[float, Node]] = []  # With the least bound at or under each node.
        self._taken: list[float] = []
        self._floor = math.inf
        self._changed = threading.Condition()
        self._closed = False

    def take(self, cutoff: float) -> Node | None:
        """The next node below `cutoff`, to be given back through `replace`; None at the end."""
        with self._changed:
            while not self._closed:
                if self._heap and self._heap[0][0] >= cutoff:
                    self._floor = min(self._floor, self._heap[0][0])
                    self._heap.clear()
                if self._stack or self._heap:
                    node = self._stack.pop()[-1] if self._stack else heapq.heappop(self._heap)[-1]
                    self._taken.append(node.bound)
                    return node
                if not self._taken:
                    break
                self._changed.wait()
            return None

    def replace(self, node: Node, children: list[Node], floor: float, dive: bool = False) -> None:
        """`floor` is the least bound of the parts of `node` that no child covers.

        With `dive`, the best child is the next node to be taken.
        """
        with self._changed:
            self._taken.remove(node.bound)
            self._floor = min(self._floor, floor)
            children = sorted(children, key=lambda child: -child.bound)
            for child in children:
                if len(self._heap) < self._capacity and not (dive and child is children[-1]):
                    heapq.heappush(self._heap, (child.bound, next(self._order), child))
                else:
                    under = self._stack[-1][0] if self._stack else math.inf
                    self._stack.append((min(child.bound, under), child))
            self._changed.notify_all()

    def bound(self) -> float:
        """No point that the search has not already offered is below this."""
        with self._changed:
            tops = [top[0] for top in self._heap[:1]] + [top[0] for top in self._stack[-1:]]
            return min([self._floor, *self._taken, *tops])

    def close(self) -> None:
        """Hand out no more nodes."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
