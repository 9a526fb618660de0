"""The dual block: `min s'u` subject to `B'u = d` and `u >= 0`, for a node's slacks `s`.

This is the follower's duality gap, which is zero exactly where the response is optimal.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.engine.dense import Start, hot_solver
from bilevel_milp.search.complementarity.blocks import Block


class Multipliers:
    """Minimises the duality gap, `slacks @ multipliers`, with some multipliers held at zero."""

    def __init__(self, block: Block, weights: Floats, context: Context) -> None:
        """`weights` undo the scaling of each product, so that their sum is the gap."""
        self._program, self._members, self.weights = block.program, block.slacks, weights
        self._solver = hot_solver(block.program, context, points_only=True)
        self.prices = self.entries = self.values = np.zeros(0)
        """Each multiplier's weight in the gap; and after an optimal solve, the block's entries
        and each pair's multiplier."""

    def aim(self, slacks: Floats, basis: Start | None = None) -> None:
        """Set the slacks, and perhaps a basis to start from."""
        self.prices = prices = slacks * self.weights
        weights = prices * (10 / prices.max(initial=1e-30))
        self._solver.set_cost(self._members.gradient(self._program, weights))
        self._solver.restore(basis)

    def basis(self) -> Start:
        return self._solver.basis()

    def gap(self) -> float:
        return float(self.prices @ self.values)

    def solve(self, zero: Mask) -> Verdict:
        self._solver.set_bounds(*self._members.at_zero(self._program, zero))
        if (verdict := self._solver.solve()) is Verdict.OPTIMAL:
            self.entries = self._solver.values()
            self.values = self._members.at(self.entries)
            self.values[zero | (self.values <= tolerances.ZERO)] = 0.0
        return verdict

    def blamed(self) -> Mask | None:
        """After an infeasible solve, the pairs that its proof needs at zero, if it is at hand."""
        if (weight := self._solver.conflict()) is None:
            return None
        return self._members.sign * weight[self._members.entry] > 0
