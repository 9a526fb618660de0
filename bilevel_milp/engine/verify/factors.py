"""A basis matrix in rational arithmetic, by sparse Gaussian elimination (Markowitz's order)."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from typing import Any

Vector = dict[int, Any]
"""The rational numbers that are not zero, by their place."""


class Factors:
    """Those of the `columns` that are independent. `pivots` has the row that each one took.

    `spend` hears of the work as it is done, and may end it by raising.
    """

    def __init__(self, columns: dict[int, Vector], spend: Callable[[int], None]) -> None:
        self._reduced = reduced = {k: dict(column) for k, column in columns.items()}
        self._steps: list[tuple[int, int, Any]] = []
        self.pivots: dict[int, int] = {}
        holders: dict[int, set[int]] = defaultdict(set)
        for k, column in reduced.items():
            for i in column:
                holders[i].add(k)
        heapq.heapify(shortest := [(len(column), k) for k, column in reduced.items()])
        while shortest:
            length, k = heapq.heappop(shortest)
            if k in self.pivots or not (column := reduced[k]) or length != len(column):
                continue
            row = self.pivots[k] = min(column, key=lambda i: len(holders[i]))
            for i in column:
                holders[i].discard(k)
            spend(len(column) * (1 + len(holders[row])))
            for other in sorted(holders[row]):
                target = reduced[other]
                self._steps.append((other, k, factor := target[row] / column[row]))
                for i, a in column.items():
                    if left := target.get(i, 0) - factor * a:
                        target[i] = left
                        holders[i].add(other)
                    else:
                        del target[i]
                        holders[i].discard(other)
                heapq.heappush(shortest, (len(target), other))

    def combination(self, target: Vector) -> Vector:
        """The amounts of the columns that add up to the target."""
        left, amounts = dict(target), {}
        for k, row in self.pivots.items():
            if left.get(row):
                amount = amounts[k] = left[row] / self._reduced[k][row]
                for i, a in self._reduced[k].items():
                    left[i] = left.get(i, 0) - amount * a
        for other, k, factor in reversed(self._steps):
            if amounts.get(other):
                amounts[k] = amounts.get(k, 0) - factor * amounts[other]
        return {k: amount for k, amount in amounts.items() if amount}

    def prices(self, costs: Vector) -> Vector:
        """The weights on the rows at which each column is worth its cost."""
        costs = dict(costs)
        weights: Vector = {}
        for other, k, factor in self._steps:
            if costs.get(k):
                costs[other] = costs.get(other, 0) - factor * costs[k]
        for k, row in reversed(self.pivots.items()):
            if left := costs.get(k, 0) - dot(self._reduced[k], weights):
                weights[row] = left / self._reduced[k][row]
        return weights


def dot(short: Vector, other: Vector) -> Any:
    return sum(a * other[i] for i, a in short.items() if i in other)
