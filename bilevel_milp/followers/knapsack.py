"""The oracle for an interdicted 0-1 knapsack: `max p'y` subject to `w'y <= c` and `y <= 1 - x`.

It is solved by dynamic programming over the capacity.
"""

from __future__ import annotations

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.followers.oracle import FollowerOracle, Response
from bilevel_milp.followers.packing import Packing
from bilevel_milp.reformulation.interdiction import Interdiction


class KnapsackOracle(FollowerOracle):
    """Binary items with whole weights. Each has at most one link, which forbids it."""

    def __init__(self, links: Interdiction, packing: Packing, context: Context) -> None:
        super().__init__(links.form, context)
        self.links, self.packing = links, packing
        self.profit = np.maximum(-links.form.cost, 0.0) * links.upper

    @staticmethod
    def of(links: Interdiction, context: Context) -> KnapsackOracle | None:
        form, plain = links.form, np.flatnonzero(links.plain)
        program, own = form.program, form.own
        binary = program.integer[own] & (program.lower[own] == 0) & np.isin(links.upper, (0, 1))
        forbids = not links.cap.any() and len(set(links.target.tolist())) == len(links.target)
        if not (len(plain) == 1 and binary.all() and forbids):
            return None
        packing = Packing.of(form.of_own[plain].toarray()[0], form.limit[plain[0]])
        return None if packing is None else KnapsackOracle(links, packing, context)

    def solve(self, decision: Floats, start: Floats | None) -> Response:
        point = np.zeros(self.form.program.width)
        point[self.form.linking] = decision
        return Response(Verdict.OPTIMAL, self.best_at(point))

    def best_at(self, point: Floats) -> Floats:
        """The best packing if each item is worth only as much as the point does not forbid it."""
        return self.packing.best(self.profit * (1 - self.forbidden(point))).astype(float)

    def forbidden(self, point: Floats) -> Floats:
        forbidden = np.zeros(len(self.profit))
        forbidden[self.links.target] = self.links.activity(point)
        return forbidden
