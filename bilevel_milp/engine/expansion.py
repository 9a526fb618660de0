"""What happens at one node of the search.

Solve the primal block for a bound and the slacks. Then ask the dual block for multipliers that
are zero wherever a slack is positive. If there are some, the point is feasible. If not, choose a
violated pair: one child makes its slack zero, and the other makes its multiplier zero. That second
child has the same primal solution, so it is handled on the spot, and so on until the dual block is
infeasible. The chain of chosen pairs then says: *one of these slacks must be zero*.

Integers, and the pairs of a system that does not split, are branched on in the usual two ways.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp.engine.blocks import Blocks
from bilevel_milp.engine.branching import Brancher, Pseudocosts, Rule
from bilevel_milp.engine.heuristic import Heuristic
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.moves import Moves
from bilevel_milp.engine.multipliers import Multipliers
from bilevel_milp.engine.relaxed import Relaxed, Vertex
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.engine.tree import Node
from bilevel_milp.problem import Floats, Ints

_MOST_FAILURES = 3  # After this many unsolved LPs in a row, a node is left open for good.


class UnsolvedError(Exception):
    """An LP of this node ended without a verdict."""


@dataclass(frozen=True, eq=False)
class Shared:
    """What all threads of one search have in common. The blocks are scaled."""

    blocks: Blocks
    moves: Moves
    scaling: Scaling
    width: int
    weights: Floats
    rule: Rule
    pseudocosts: Pseudocosts
    monitor: Monitor


class Expander:
    """One thread's LPs. Objective values here are scaled."""

    def __init__(self, shared: Shared) -> None:
        self._shared, self._moves, self._monitor = shared, shared.moves, shared.monitor
        self._unit = unit = shared.scaling.objective_unit
        self._relaxed = Relaxed(shared.moves, shared.monitor, unit)
        self._brancher = Brancher(shared.rule, shared.moves, self._relaxed, shared.pseudocosts)
        self._heuristic = Heuristic(shared.moves, shared.monitor, unit)
        dual = shared.blocks.dual
        self._dual = dual and Multipliers(dual, shared.weights, shared.monitor)
        self._floor, self._expanded = math.inf, 0
        self.gave_up = False

    @property
    def cutoff(self) -> float:
        return self._monitor.cutoff / self._unit

    def expand(self, node: Node) -> tuple[list[Node], float]:
        """The node's children, and the least bound of what they leave out."""
        self._floor = math.inf
        if self._prunes(node.bound):
            return [], self._floor
        self._monitor.nodes += 1
        vertex = self._relaxed.solve(node)
        if vertex in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
            self._learn(node, self.cutoff)
            return [], self._floor
        if isinstance(vertex, Verdict):
            return self._unsolved(node, node.bound), self._floor
        self._learn(node, vertex.objective)
        try:
            return [] if self._prunes(vertex.objective) else self._branch(vertex), self._floor
        except UnsolvedError:
            return self._unsolved(node, max(node.bound, vertex.objective)), self._floor

    def _branch(self, vertex: Vertex) -> list[Node]:
        self._expanded += 1
        chain = None if self._dual is None else self._chain(vertex, self._dual)
        if chain == []:
            return []
        split = self._two_ways(vertex)
        if chain is None and split is None:
            self._offer(vertex.values, unbounded=vertex.objective == -math.inf)
            self._floor = min(self._floor, vertex.objective)
            return []
        if chain is None or (split is not None and self._is_better(vertex, split, chain)):
            assert split is not None
            return self._children(vertex, split, exclusive=False)
        return self._children(vertex, chain, exclusive=True)

    def _chain(self, vertex: Vertex, dual: Multipliers) -> list[int] | None:
        """Pairs of which one must have zero slack; None if the slacks are complementary already."""
        pairs, chain = self._moves.pairs, []
        slacks = vertex.distances[:pairs]
        dual.aim(slacks)
        search_points = self._expanded <= 4 or self._expanded % 8 == 0
        while True:
            self._rule_out(vertex)
            zero = vertex.made[pairs : 2 * pairs].copy()
            zero[chain] = True
            verdict = dual.solve(zero)
            if verdict is Verdict.INFEASIBLE:
                blamed = dual.blamed() if chain else None
                return [i for i in chain if blamed is None or blamed[i]]
            if verdict is not Verdict.OPTIMAL:
                raise UnsolvedError
            violations = dual.prices * dual.values
            violated = ((slacks > 0) & (dual.values > 0)).nonzero()[0]
            if not len(violated):
                return None
            if search_points:
                search_points = False
                if (values := self._heuristic.point(dual.values > 0)) is not None:
                    self._offer(values)
                    if self._prunes(vertex.objective):
                        return []
            weights = np.sqrt(violations[violated])
            pair = violated[self._brancher.best(vertex, violated[None], weights, self.cutoff)]
            if vertex.bounds[pair] < self.cutoff:
                chain.append(int(pair))

    def _rule_out(self, vertex: Vertex) -> None:
        """Where a zero slack cannot beat the incumbent, the multiplier is zero."""
        pairs = self._moves.pairs
        hopeless = (vertex.bounds[:pairs] >= self.cutoff) & ~vertex.made[pairs : 2 * pairs]
        if hopeless.any():
            self._floor = min(self._floor, vertex.bounds[:pairs][hopeless].min())
            moves = pairs + hopeless.nonzero()[0]
            vertex.made[moves] = True
            vertex.path = self._moves.extend(vertex.path, moves)

    def _two_ways(self, vertex: Vertex) -> list[int] | None:
        """The best move and its partner, among those that both change the primal solution."""
        partner, away = self._moves.partner, vertex.distances > 0
        moves = (away & away[partner]).nonzero()[0]
        moves = moves[moves < partner[moves]]
        if not len(moves):
            return None
        candidates = np.array([moves, partner[moves]])
        best = self._brancher.best(vertex, candidates, np.ones(len(moves)), self.cutoff)
        return candidates[:, best].tolist()

    def _is_better(self, vertex: Vertex, one: list[int], other: list[int]) -> bool:
        """Compare two ways to branch, supposing that a subtree halves with each typical gain."""
        if vertex.objective == -math.inf:
            return False  # Only pairs are sure to end an unbounded ray.
        both: Ints = np.array(one + other)
        gains = self._brancher.gains(vertex, both, self.cutoff)
        sizes = np.exp2(-gains / np.median(gains)) * (vertex.bounds[both] < self.cutoff)
        return bool(sizes[: len(one)].sum() < sizes[len(one) :].sum())

    def _children(self, vertex: Vertex, moves: list[int], exclusive: bool) -> list[Node]:
        """A child for each move. If `exclusive`, later ones get the partners of the earlier."""
        children, path = [], vertex.path
        for move in moves:
            bound = float(vertex.bounds[move])
            if not self._prunes(bound):
                origin = None if vertex.exact[move] else vertex.origin(move)
                child = self._moves.extend(path, [move], vertex.targets)
                children.append(Node(bound, child, vertex.bases.get(move, vertex.basis), origin))
            if exclusive:
                path = self._moves.extend(path, [self._moves.partner[move]])
        return children

    def _unsolved(self, node: Node, bound: float) -> list[Node]:
        """A node is never pruned for a failure. It is split blindly, or else keeps its bound."""
        if self._monitor.must_stop():
            return [Node(bound, node.path)]
        moves, made = self._moves, self._moves.follow(node.path)[2]
        undecided = (~made & ~made[moves.partner])[: moves.pairs].nonzero()[0]
        if node.failures >= _MOST_FAILURES or not len(undecided):
            self._floor, self.gave_up = min(self._floor, bound), True
            return []
        both = (undecided[0], moves.partner[undecided[0]])
        return [Node(bound, moves.extend(node.path, [m]), failures=node.failures + 1) for m in both]

    def _prunes(self, bound: float) -> bool:
        if bound < self.cutoff:
            return False
        self._floor = min(self._floor, bound)
        return True

    def _learn(self, node: Node, objective: float) -> None:
        if node.origin is not None:
            self._shared.pseudocosts.learn(node.origin, objective)

    def _offer(self, values: Floats, unbounded: bool = False) -> None:
        shared, program = self._shared, self._moves.program
        point = shared.blocks.join(shared.width, values, self._dual and self._dual.entries)
        objective = -math.inf if unbounded else program.objective(values[: program.width])
        self._monitor.offer(shared.scaling.restore(point), objective * self._unit)
