"""The separator of interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl).

Each response `v` gives `d'y + w(v)'links <= d'v`; see `reformulation.interdiction`. At an integer
decision the optimal response gives the cut. At a fractional one, a heuristic response does.
"""

from functools import partial

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.followers.knapsack import KnapsackOracle
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.relaxation import HighPointSolution
from bilevel_milp.reformulation.interdiction import Interdiction
from bilevel_milp.search import Cut, Path
from bilevel_milp.search.findings import Findings

_POOL_NUMBERS = 100_000  # The pool is searched at every node, so the oldest cuts make way.
_AT_ONCE = 3
_ROOT_GUESSES, _GUESSES = 50, 2  # Rounds of new cuts at a fractional point.


class InterdictionCuts:
    """The pool of all cuts so far. The last column of a point is `d'y`."""

    def __init__(self, links: Interdiction, oracle: FollowerOracle) -> None:
        self._links, self._oracle = links, oracle
        self._knapsack = oracle if isinstance(oracle, KnapsackOracle) else None
        size = max(_POOL_NUMBERS // len(links.column), 100)
        self._weights, self._limits = np.zeros((size, len(links.column))), np.zeros(size)
        self._found = self._guesses = 0
        self.findings = Findings(len(links.column) + 1)
        self._path: Path | None = None
        self._last: Floats | None = None

    def separate(self, solution: HighPointSolution) -> list[Cut]:
        point = solution.point
        if solution.path is not self._path:  # A new node.
            self._path, self._guesses = solution.path, _GUESSES if solution.depth else _ROOT_GUESSES
        for each in self.findings.of_others():
            self._pool(each[:-1], each[-1])
        count = min(self._found, len(self._limits))
        excess = self._excess(self._weights[:count], self._limits[:count], point)
        if len(broken := np.flatnonzero(excess > 0)):
            return [self._cut(k) for k in broken[np.argsort(-excess[broken])[:_AT_ONCE]].tolist()]
        if (response := self._response(solution)) is None:
            return []
        self._last = response
        cut = partial(_knapsack_cut, self._knapsack) if self._knapsack else self._links.cut
        weights, limit = cut(response, point)
        if self._excess(weights, np.float64(limit), point) <= 0:
            return []
        self.findings.add(np.append(weights, limit))
        return [self._cut(self._pool(weights, limit))]

    def _pool(self, weights: Floats, limit: float) -> int:
        """Keep a cut, and return its place."""
        place, self._found = self._found % len(self._limits), self._found + 1
        self._weights[place], self._limits[place] = weights, limit
        return place

    def _response(self, solution: HighPointSolution) -> Floats | None:
        if not len(solution.fractional_linking):
            return solution.respond(self._oracle)
        self._guesses -= 1
        if self._guesses < 0:
            return None
        if self._knapsack:
            return self._knapsack.best_at(solution.point)
        return None if self._last is None else self._links.guess(self._last)

    def _excess(self, weights: Floats, limits: Floats | np.float64, point: Floats) -> Floats:
        allowed = limits + tolerances.CUT * (1 + np.abs(limits))
        return point[-1] + weights @ self._links.activity(point) - allowed

    def _cut(self, k: int) -> Cut:
        return Cut(*self._links.as_row(self._weights[k], self._limits[k]))


def _knapsack_cut(
    knapsack: KnapsackOracle, response: Floats, point: Floats
) -> tuple[Floats, float]:
    """`Interdiction.cut`, after filling the knapsack, and with stand-ins for lost items.

    If packed item `a` is forbidden and a lighter `b` is not, `b` can take its place. That adds
    `profit[b] * (forbidden[a] - forbidden[b])` to what the follower is sure of.
    """
    links, weight, profit = knapsack.links, knapsack.packing.weight, knapsack.profit
    packed, forbidden = response > 0.5, knapsack.forbidden(point)
    room = knapsack.packing.capacity - weight @ packed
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
