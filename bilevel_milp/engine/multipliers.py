"""The dual block: are there multipliers that are complementary to a node's slacks?"""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.engine.blocks import Block
from bilevel_milp.engine.highs import Basis, Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.scaling import group_sum
from bilevel_milp.problem import Floats, Mask


class Multipliers:
    """Minimises the duality gap, `slacks @ multipliers`, with some multipliers held at zero."""

    def __init__(self, block: Block, weights: Floats, monitor: Monitor) -> None:
        """`weights` undo the scaling of each product, so that their sum is the gap."""
        self._program, self._members, self.weights = block.program, block.slacks, weights
        self._solver = LinearSolver(block.program, monitor, primal=None)
        self.prices = self.entries = self.values = np.zeros(0)
        """Each multiplier's weight in the gap; and after an optimal solve, the block's entries
        and each pair's multiplier."""

    def aim(self, slacks: Floats, basis: Basis | None = None) -> None:
        """Set the slacks, and perhaps a basis to start from."""
        self.prices = prices = slacks * self.weights
        members, size = self._members, len(self._program.lower)
        by_entry = group_sum(
            members.sign * prices * (10 / prices.max(initial=1e-30)), members.entry, size
        )
        self._solver.set_cost(self._program.gradient(by_entry))
        self._solver.restore(basis)

    def basis(self) -> Basis:
        return self._solver.highs.basis()

    def gap(self) -> float:
        return float(self.prices @ self.values)

    def solve(self, zero: Mask) -> Verdict:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        self._members.tighten(zero, lower, upper)
        self._solver.set_bounds(lower, upper)
        verdict = self._solver.solve()
        if verdict is Verdict.OPTIMAL:
            self.entries = self._solver.highs.values()
            self.values = self._members.at(self.entries)
            self.values[zero | (self.values <= tolerances.ZERO)] = 0.0
        return verdict

    def blamed(self) -> Mask | None:
        """After an infeasible solve, the pairs that its proof needs at zero, if it is at hand."""
        if not self._program.columns.nnz or (ray := self._solver.highs.farkas_ray()) is None:
            return None
        weight = np.concatenate([self._program.columns @ ray, -ray])
        weight /= np.abs(weight).max()
        # The weighted entries add up to zero identically, yet their bounds keep the sum below it.
        used = np.abs(weight) > tolerances.ROUNDING
        reach = np.where(weight > 0, self._solver.upper, self._solver.lower)
        if weight[used] @ reach[used] > -tolerances.ZERO:
            return None
        return self._members.sign * weight[self._members.entry] > tolerances.ROUNDING
