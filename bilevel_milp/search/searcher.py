"""The search loop: expand the best open node, until none is left or it is time to stop."""

from __future__ import annotations

import math
from collections.abc import Callable

from bilevel_milp.engine.context import Context
from bilevel_milp.search.complementarity.expansion import Expander, Setup
from bilevel_milp.search.tree import Frontier, Node

_SIDESTEP = 0.3  # Of a usual gain: how much worse than the best node a child may be, and go first.
_DIVE_SHARE = 0.3  # Of the gap: how far above the bound a dive goes on.


class Searcher:
    """One process's open nodes and LPs. Bounds of nodes are scaled, and the context's are not."""

    def __init__(self, setup: Setup, context: Context, rooted: bool = True) -> None:
        self.setup, self.context, self._unit = setup, context, setup.scaling.objective_unit
        self.frontier = Frontier(16 * len(setup.scaling.unit) + 8 * len(setup.moves), rooted)
        self._expander = Expander(setup, context)

    @property
    def cutoff(self) -> float:
        return self.context.cutoff / self._unit

    def grow(self, nodes: float = math.inf, pause: Callable[[], bool] = lambda: False) -> None:
        """Return early after this many `nodes`, or when `pause` says so."""
        context, frontier, last = self.context, self.frontier, self.context.nodes + nodes
        while context.nodes < last and (node := frontier.take(self.cutoff)):
            children, floor = self._expander.expand(node)
            frontier.replace(node, children, floor, self._dives(children))
            self.prove()
            if context.must_stop() or pause():
                return

    def prove(self) -> None:
        self.context.prove(min(self.frontier.bound() * self._unit, self.context.objective))

    def _dives(self, children: list[Node]) -> bool:
        """A child is cheaper to solve at once. Without a split, most points are found that way."""
        if not children:
            return False
        context, least = self.context, min(child.bound for child in children)
        if self.setup.blocks.dual is not None:
            return least < self.frontier.best() + _SIDESTEP * self.setup.pseudocosts.gain < math.inf
        if context.objective == math.inf or context.bound == -math.inf:
            return True
        reach = context.bound + _DIVE_SHARE * (context.objective - context.bound)
        return least * self._unit <= reach
