"""One row of whole weights over binary variables, solved by dynamic programming."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine.lattice import step_of

_MOST_CELLS = 4_000_000  # Items times capacity.


class Packing(NamedTuple):
    weight: Ints
    capacity: int

    @staticmethod
    def of(sizes: Floats, limit: float) -> Packing | None:
        """The scaled row `sizes @ z <= limit`, unless its table would be too large."""
        step = step_of(sizes, np.ones(len(sizes), dtype=bool))
        if not step or sizes.min() < 0 or not 0 <= limit * len(sizes) <= _MOST_CELLS * step:
            return None
        capacity = int((limit + tolerances.ZERO + tolerances.ROUNDING * limit) / step)
        return Packing(np.round(sizes / step).astype(int), capacity)

    def ceilings(self, worths: Floats) -> Floats:
        """For each row of `worths`, the most that fits if items may be split (Dantzig's bound)."""
        ratios = worths / np.maximum(self.weight, 1)
        left_out = self.weight[(-ratios).argsort()].cumsum(axis=1) > self.capacity
        rate = (-np.sort(-ratios)).max(axis=1, initial=0.0, where=left_out)
        surplus = np.maximum(worths - rate[:, None] * self.weight, 0.0)
        return rate * self.capacity + surplus.sum(axis=1)

    def best(self, worth: Floats) -> Mask:
        """The items of the greatest total worth that fit."""
        capacity, packed = self.capacity, np.zeros(len(worth), dtype=bool)
        items = np.flatnonzero((worth > 0) & (self.weight <= capacity))
        best, takes = np.zeros(capacity + 1), []
        for size, value in zip(self.weight[items].tolist(), worth[items].tolist(), strict=True):
            with_item, without = best[: capacity + 1 - size] + value, best[size:]
            takes.append(with_item > without)
            np.maximum(without, with_item, out=without)
        for j, take in zip(items[::-1].tolist(), takes[::-1], strict=True):
            size = self.weight[j]
            if capacity >= size and take[capacity - size]:
                packed[j], capacity = True, capacity - size
        return packed
