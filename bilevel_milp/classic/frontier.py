"""The live nodes of a search, and the bound that they prove at any moment."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Generic, TypeVar

from bilevel_milp.classic.run import Run

Node = TypeVar("Node")


class Frontier(Generic[Node]):
    """Iterating takes the newest node, or with `best_first` the one with the lowest bound."""

    def __init__(self, run: Run, root: Node, best_first: bool = False) -> None:
        self._run, self._best_first = run, best_first
        self._live: list[tuple[float, int, Node]] = []
        self._age = itertools.count(0, -1)
        self._floor = math.inf  # The lowest bound of anything dropped.
        self.push(run.context.bound, root)

    def push(self, bound: float, node: Node) -> None:
        if self._best_first:
            heapq.heappush(self._live, (bound, next(self._age), node))
        else:
            self._live.append((bound, 0, node))

    def fathoms(self, bound: float) -> bool:
        """Whether a region with this bound cannot beat the incumbent, and so may be dropped."""
        if hopeless := bound >= self._run.context.cutoff:
            self.drop(bound)
        return hopeless

    def drop(self, bound: float) -> None:
        """Leave a region unsearched. Nothing above its bound can be proved from now on."""
        self._floor = min(self._floor, bound)

    def __iter__(self) -> Iterator[Node]:
        live, context = self._live, self._run.context
        while live:
            self._run.keep_time()
            least = live[0][0] if self._best_first else min(bound for bound, _, _ in live)
            context.prove(min(least, self._floor, context.objective))
            bound, _, node = heapq.heappop(live) if self._best_first else live.pop()
            if not self.fathoms(bound):
                yield node
        context.prove(min(self._floor, context.objective))
