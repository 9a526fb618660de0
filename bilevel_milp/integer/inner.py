"""A search on complementarity as one step of a larger solve."""

from __future__ import annotations

import math
from dataclasses import replace

from bilevel_milp.engine.context import Context
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.search.complementarity.solve import search

_FINER = 1e-3  # The share of the solve's gaps that one step may use up.


class Inner(Context):
    """Has its own points and bound, and the outer context's limits, display and node count."""

    def __init__(self, outer: Context, most_nodes: float = math.inf) -> None:
        given = outer.settings
        super().__init__(
            replace(given, threads=1, rel_gap=_FINER * given.rel_gap),
            lambda _: outer.prove(-math.inf),
        )
        self.highs_options = outer.highs_options
        self._outer = self._counted_in = outer
        self._most_nodes = most_nodes

    def seconds_left(self) -> float:
        return 0.0 if self.nodes >= self._most_nodes else super().seconds_left()

    def search(self, system: Complementarity) -> Inner:
        search(system, self)
        self._counted_in.nodes += self.nodes
        return self
