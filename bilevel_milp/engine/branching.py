"""Which move to branch on: pseudocosts, made reliable by strong branching."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_milp.engine.moves import Moves
from bilevel_milp.engine.relaxed import Relaxed, Vertex
from bilevel_milp.engine.tree import Origin
from bilevel_milp.problem import Floats, Ints


class Rule(NamedTuple):
    probes: int
    """How many of the most promising candidates may be tried for each choice."""
    reliable: float
    """A move that was seen this often is not tried."""


RULES = {
    "reliability": Rule(probes=4, reliable=1),
    "strong": Rule(probes=8, reliable=math.inf),
    "most_violated": Rule(probes=0, reliable=0),
}

_LITTLE = 1e-9  # Keeps a product of gains informative when one of them is zero.


class Pseudocosts:
    """For each move, the mean rise in the objective per unit of distance."""

    def __init__(self, moves: int) -> None:
        self._total, self.count = np.zeros(moves), np.zeros(moves)
        self._overall, self._seen = 0.0, 0

    def learn(self, origin: Origin, objective: float) -> None:
        rate = (objective - origin.objective) / origin.distance
        if math.isfinite(rate):
            self._total[origin.move] += max(rate, 0.0)
            self.count[origin.move] += 1
            self._overall += max(rate, 0.0)
            self._seen += 1

    def rates(self, moves: Ints) -> Floats:
        count, usual = self.count[moves], self._overall / self._seen if self._seen else 1.0
        return np.where(count > 0, self._total[moves] / np.maximum(count, 1), usual)


class Brancher:
    def __init__(
        self, rule: Rule, moves: Moves, relaxed: Relaxed, pseudocosts: Pseudocosts
    ) -> None:
        self._rule, self._moves = rule, moves
        self._relaxed, self._pseudocosts = relaxed, pseudocosts

    def gains(self, vertex: Vertex, moves: Ints, cutoff: float) -> Floats:
        """How much each move is expected to raise the objective, up to the cutoff."""
        if vertex.objective == -math.inf or not self._rule.probes:
            return vertex.distances[moves]
        known = vertex.bounds[moves] - vertex.objective
        expected = vertex.distances[moves] * self._pseudocosts.rates(moves)
        gains = np.where(vertex.exact[moves], known, np.maximum(known, expected))
        return np.minimum(gains, min(cutoff - vertex.objective, 1e30)) + _LITTLE

    def best(self, vertex: Vertex, candidates: Ints, weights: Floats, cutoff: float) -> int:
        """The column of `candidates`, a move a row, with the best weighted product of gains."""
        scores = weights * self.gains(vertex, candidates, cutoff).prod(axis=0)
        if vertex.basis is not None:
            promising = candidates[:, (-scores).argsort(kind="stable")[: self._rule.probes]]
            doubtful = self._pseudocosts.count[promising] < self._rule.reliable
            untried = promising[
                doubtful & ~vertex.exact[promising] & (vertex.bounds[promising] < cutoff)
            ]
            for move in untried.tolist():
                self._relaxed.probe(vertex, move)
                if vertex.exact[move]:
                    self._pseudocosts.learn(vertex.origin(move), min(vertex.bounds[move], cutoff))
            if len(untried):
                scores = weights * self.gains(vertex, candidates, cutoff).prod(axis=0)
        return int(scores.argmax())
