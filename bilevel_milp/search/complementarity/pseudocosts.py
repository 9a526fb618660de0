"""Reliability branching (Achterberg, Koch and Martin).

A move's pseudocost is its mean `rise in the objective / distance`. Until it has been seen often
enough, strong branching or a look ahead measures it. The best product of gains is branched on.
"""

import math
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.search import Origin
from bilevel_milp.search.complementarity.penalties import Penalties
from bilevel_milp.search.complementarity.relaxation import PrimalRelaxation, PrimalSolution


class Rule(NamedTuple):
    probes: int
    """How many of the most promising candidates may be tried for each choice."""
    reliable: float
    """A move that was seen this often is not tried."""
    pivots: int = 0
    """How far to look ahead, for all moves at once, while several are unfamiliar."""


RULES = {
    "reliability": Rule(probes=6, reliable=1, pivots=12),
    "pseudocost": Rule(probes=6, reliable=0),
    "strong": Rule(probes=8, reliable=math.inf),
    "most_violated": Rule(probes=0, reliable=0),
}

_SEVERAL = 12
_FAMILIAR_IF_SPARSE, _FAMILIAR_IF_DENSE = 3, 14  # Times seen. A dense LP costs HiGHS more.
_DENSE = 0.2  # The share of coefficients that are not zero.
_HALVINGS = 2.5  # Of a subtree, for each usual gain.
_CREDIT = 0.05  # Of a usual gain. It keeps a product informative when one of its gains is zero.
_LITTLE = 1e-9  # Where no move gains anything, the violations still decide.


class Pseudocosts:
    """For each move, the mean rise in the objective per unit of distance.

    `rates` has the mean over all moves for those that were never seen, and `gain` is a usual rise.
    """

    def __init__(self, moves: int) -> None:
        self.count, self.rates, self.gain = np.zeros(moves), np.ones(moves), _LITTLE
        self._mean, self._seen = 0.0, 0

    def learn(self, origin: Origin, objective: float) -> None:
        gain, move = max(objective - origin.objective, 0.0), origin.move
        if math.isfinite(gain) and origin.distance > tolerances.CHECK:
            self._seen += 1
            self.gain += (gain + _LITTLE - self.gain) / min(self._seen, 200)
            self._mean += (gain / origin.distance - self._mean) / self._seen
            self.count[move] += 1
            self.rates[move] += (gain / origin.distance - self.rates[move]) / self.count[move]
            if self._seen & (self._seen - 1) == 0:  # Now and then is enough.
                self.rates[self.count == 0] = self._mean

    def learn_all(self, moves: Ints, distances: Floats, gains: Floats) -> None:
        """The same for many different moves."""
        finite = np.isfinite(gains)
        if count := int(finite.sum()):
            moves, gains, rates = moves[finite], gains[finite], (gains / distances)[finite]
            self._seen += count
            share = min(count / min(self._seen, 200), 1.0)
            self.gain += (gains.mean() + _LITTLE - self.gain) * share
            self._mean += (rates.mean() - self._mean) * count / self._seen
            self.count[moves] += 1
            self.rates[moves] += (rates - self.rates[moves]) / self.count[moves]
            self.rates[self.count == 0] = self._mean

    def lessons(self) -> Floats:
        return np.concatenate([[self._seen, self._mean, self.gain], self.count, self.rates])

    def adopt(self, lessons: Floats) -> None:
        """For each move, whoever has seen it more often knows best."""
        (seen, mean, gain), (count, rates) = lessons[:3].tolist(), lessons[3:].reshape(2, -1)
        better = count > self.count
        self.count[better], self.rates[better] = count[better], rates[better]
        if seen > self._seen:
            self._seen, self._mean, self.gain = int(seen), mean, gain
            self.rates[self.count == 0] = mean


class BranchingScores:
    """Estimates each move's gain. As a propagator, it raises the moves' bounds by penalties."""

    def __init__(self, rule: Rule, relaxation: PrimalRelaxation, pseudocosts: Pseudocosts) -> None:
        self._rule, self._moves = rule, (moves := relaxation.moves)
        self._relaxation, self.pseudocosts = relaxation, pseudocosts
        self.branched = np.zeros(len(moves), dtype=int)
        """How often each move has made a child."""
        matrix = moves.program.matrix
        dense = matrix.nnz > _DENSE * math.prod(matrix.shape)
        self._familiar = _FAMILIAR_IF_DENSE if dense else _FAMILIAR_IF_SPARSE

    def propagate(self, vertex: PrimalSolution) -> None:
        """With a split, every positive slack is a candidate, but few of them ever matter."""
        nodes = self._relaxation.nodes if self._relaxation.multipliers else 0
        self.penalise(vertex, among=self.branched >= (nodes > 3) + (nodes > 100))

    def penalise(self, vertex: PrimalSolution, among: Mask) -> None:
        """Raise the bounds of the moves `among` these, or of all where a look ahead is due."""
        if (tableau := self._relaxation.tableau(vertex)) is None:
            return
        penalties, cutoff = Penalties(self._moves, vertex, tableau), self._relaxation.context.cutoff
        penalties.by_own_step()
        moves = penalties.basic[vertex.bounds[penalties.basic] < cutoff]
        seen = self.pseudocosts.count[moves]
        due = self._rule.pivots and np.count_nonzero(seen < self._familiar) >= _SEVERAL
        if not (due and len(moves) and penalties.can_look_ahead()):
            return penalties.by_first_pivot(moves[among[moves]])
        moves = penalties.by_looking_ahead(moves[seen.argsort(kind="stable")], self._rule.pivots)
        vertex.exact[moves] = True
        gains = np.minimum(vertex.bounds[moves], cutoff) - vertex.bound
        self.pseudocosts.learn_all(moves, vertex.distances[moves], gains)

    def lessons(self) -> Ints:
        return self.branched.copy()

    def adopt(self, lessons: Ints) -> None:
        np.maximum(self.branched, lessons, out=self.branched)

    def gains(self, vertex: PrimalSolution) -> Floats:
        """By move, how much it is expected to raise the objective, up to the cutoff."""
        if vertex.gains is None:
            if vertex.bound == -math.inf or not self._rule.probes:
                vertex.gains = vertex.distances
            else:
                expected = vertex.distances * self.pseudocosts.rates * ~vertex.exact
                gains = np.maximum(vertex.bounds - vertex.bound, expected)
                room = min(self._relaxation.context.cutoff - vertex.bound, 1e30)
                vertex.gains = np.minimum(gains, room) + _LITTLE
        return vertex.gains

    def sizes(self, vertex: PrimalSolution, moves: list[int] | slice) -> Floats:
        """How large the moves' subtrees may be, if they shrink exponentially with the gain."""
        halvings = self.gains(vertex)[moves] * (_HALVINGS / self.pseudocosts.gain)
        return np.exp2(-np.minimum(halvings, 60))

    def best(self, vertex: PrimalSolution, candidates: Ints, weights: Floats | float) -> int:
        """The column of `candidates`, a move a row, with the best weighted product of gains."""
        scores = self._products(vertex, candidates, weights)
        if vertex.basis is None:
            return int(scores.argmax())
        count, cutoff = self.pseudocosts.count, self._relaxation.context.cutoff
        promising = candidates[:, (-scores).argsort(kind="stable")[: self._rule.probes]]
        for move in promising[count[promising] < self._rule.reliable].tolist():
            if not vertex.exact[move] and vertex.bounds[move] < cutoff:
                self._relaxation.probe(vertex, move)
                if vertex.exact[move]:
                    self.pseudocosts.learn(vertex.origin(move), min(vertex.bounds[move], cutoff))
                    vertex.gains = None
        if vertex.gains is None:
            scores = self._products(vertex, candidates, weights)
        return int(scores.argmax())

    def _products(
        self, vertex: PrimalSolution, candidates: Ints, weights: Floats | float
    ) -> Floats:
        gains = self.gains(vertex)[candidates]
        if len(candidates) == 1:
            return weights * gains[0]
        return weights * (gains + _CREDIT * self.pseudocosts.gain).prod(axis=0)
