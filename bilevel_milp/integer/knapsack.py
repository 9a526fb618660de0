"""A follower that packs one knapsack, and the stronger cuts that it allows."""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.followers.packing import Packing
from bilevel_milp.integer.interdiction import Interdiction


class Knapsack:
    """Binary items with whole weights. Each has at most one link, which forbids it."""

    def __init__(self, links: Interdiction, packing: Packing) -> None:
        self._links, self._packing, self.weight = links, packing, packing.weight
        self.profit = np.maximum(-links.form.cost, 0.0) * links.upper

    @staticmethod
    def of(links: Interdiction) -> Knapsack | None:
        form, plain = links.form, np.flatnonzero(links.plain)
        program, own = form.program, form.own
        binary = program.integer[own] & (program.lower[own] == 0) & np.isin(links.upper, (0, 1))
        forbids = not links.cap.any() and len(set(links.target.tolist())) == len(links.target)
        if not (len(plain) == 1 and binary.all() and forbids):
            return None
        packing = Packing.of(form.of_own[plain].toarray()[0], form.limit[plain[0]])
        return None if packing is None else Knapsack(links, packing)

    def respond(self, point: Floats) -> Floats:
        """The packing whose cut is deepest at the point: at an integer one, an optimal response."""
        return self._packing.best(self.profit * (1 - self._forbidden(point))).astype(float)

    def cut(self, response: Floats, point: Floats) -> tuple[Floats, float]:
        """`Interdiction.cut`, after filling the knapsack, and with stand-ins for lost items.

        If packed item `a` is forbidden and a lighter `b` is not, `b` can take its place. That adds
        `profit[b] * (forbidden[a] - forbidden[b])` to what the follower is sure of.
        """
        links, weight, profit = self._links, self.weight, self.profit
        packed, forbidden = response > 0.5, self._forbidden(point)
        room = self._packing.capacity - weight @ packed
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
