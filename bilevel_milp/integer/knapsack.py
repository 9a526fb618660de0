"""A follower that packs one knapsack: dynamic programming, and the stronger cuts that it allows."""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.integer.interdiction import Interdiction
from bilevel_milp.integer.lattice import step_of
from bilevel_milp.problem import Floats, Ints, Mask

_MOST_CELLS = 4_000_000  # Items times capacity.


class Knapsack:
    """Binary items with whole weights. Each has at most one link, which forbids it."""

    def __init__(self, links: Interdiction, weight: Ints, capacity: int) -> None:
        self._links, self.weight, self._capacity = links, weight, capacity
        self.profit = np.maximum(-links.form.cost, 0.0) * links.upper

    @staticmethod
    def of(links: Interdiction) -> Knapsack | None:
        form, plain = links.form, np.flatnonzero(links.plain)
        program, own = form.program, form.own
        binary = program.integer[own] & (program.lower[own] == 0) & np.isin(links.upper, (0, 1))
        forbids = not links.cap.any() and len(set(links.target.tolist())) == len(links.target)
        if not (len(plain) == 1 and binary.all() and forbids):
            return None
        sizes, limit = form.of_own[plain].toarray()[0], form.limit[plain[0]]
        step = step_of(sizes, binary)
        if not step or sizes.min() < 0 or not 0 <= limit * len(own) <= _MOST_CELLS * step:
            return None
        capacity = int((limit + tolerances.ZERO + tolerances.ROUNDING * limit) / step)
        return Knapsack(links, np.round(sizes / step).astype(int), capacity)

    def respond(self, point: Floats) -> Floats:
        """The packing whose cut is deepest at the point: at an integer one, an optimal response."""
        return self._pack(self.profit * (1 - self._forbidden(point))).astype(float)

    def cut(self, response: Floats, point: Floats) -> tuple[Floats, float]:
        """`Interdiction.cut`, after filling the knapsack, and with stand-ins for lost items.

        If packed item `a` is forbidden and a lighter `b` is not, `b` can take its place. That adds
        `profit[b] * (forbidden[a] - forbidden[b])` to what the follower is sure of.
        """
        links, weight, profit = self._links, self.weight, self.profit
        packed, forbidden = response > 0.5, self._forbidden(point)
        room = self._capacity - weight @ packed
        spare = [j for j in np.argsort(-profit).tolist() if not packed[j] and profit[j] > 0]
        for j in spare:
            if weight[j] <= room:
                packed[j], room = True, room - weight[j]

        loss, lost = profit * packed, np.flatnonzero(packed & (forbidden > tolerances.CUT))
        left = np.array([j for j in spare if not packed[j]], dtype=int)
        gain = profit[left] * (forbidden[lost, None] - forbidden[left])
        gain[weight[lost, None] + room < weight[left]] = 0.0
        while gain.size and gain.max() > 0:
            i, k = divmod(int(gain.argmax()), len(left))
            a, b = lost[i], left[k]
            loss[a], loss[b] = loss[a] - profit[b], profit[b]
            room -= max(weight[b] - weight[a], 0)
            gain[i] = gain[:, k] = 0.0
            gain[weight[lost, None] + room < weight[left]] = 0.0
        return -loss[links.target], -float(profit @ packed)

    def _forbidden(self, point: Floats) -> Floats:
        forbidden = np.zeros(len(self.weight))
        forbidden[self._links.target] = self._links.activity(point)
        return forbidden

    def _pack(self, worth: Floats) -> Mask:
        capacity, packed = self._capacity, np.zeros(len(worth), dtype=bool)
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
