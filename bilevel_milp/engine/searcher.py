"""The search loop: expand the best open node, until none is left or it is time to stop."""

from __future__ import annotations

import math
from collections.abc import Callable

from bilevel_milp.engine.expansion import Expander, Setup
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.tree import Frontier, Node

_SIDESTEP = 0.3  # Of a usual gain: how much worse than the best node a child may be, and go first.
_DIVE_SHARE = 0.3  # Of the gap: how far above the bound a dive goes on.


class Searcher:
    """One process's open nodes and LPs. Bounds of nodes are scaled, and the monitor's are not."""

    def __init__(self, setup: Setup, monitor: Monitor, rooted: bool = True) -> None:
        self.setup, self.monitor, self._unit = setup, monitor, setup.scaling.objective_unit
        self.frontier = Frontier(16 * len(setup.scaling.unit) + 8 * len(setup.moves), rooted)
        self._expander = Expander(setup, monitor)

    @property
    def cutoff(self) -> float:
        return self.monitor.cutoff / self._unit

    def grow(self, nodes: float = math.inf, pause: Callable[[], bool] = lambda: False) -> None:
        """Return early after this many `nodes`, or when `pause` says so."""
        monitor, frontier, last = self.monitor, self.frontier, self.monitor.nodes + nodes
        while monitor.nodes < last and (node := frontier.take(self.cutoff)):
            children, floor = self._expander.expand(node)
            frontier.replace(node, children, floor, self._dives(children))
            self.prove()
            if monitor.must_stop() or pause():
                return

    def prove(self) -> None:
        self.monitor.prove(min(self.frontier.bound() * self._unit, self.monitor.objective))

    def _dives(self, children: list[Node]) -> bool:
        """A child is cheaper to solve at once. Without a split, most points are found that way."""
        if not children:
            return False
        monitor, least = self.monitor, min(child.bound for child in children)
        if self.setup.blocks.dual is not None:
            return least < self.frontier.best() + _SIDESTEP * self.setup.pseudocosts.gain < math.inf
        if monitor.objective == math.inf or monitor.bound == -math.inf:
            return True
        reach = monitor.bound + _DIVE_SHARE * (monitor.objective - monitor.bound)
        return least * self._unit <= reach
