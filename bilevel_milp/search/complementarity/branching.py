"""Branching on a violated disjunction: moves of which every feasible point allows one.

It may be a clause, `s_i = 0` for some `i` of a set (see `conflicts`); the two sides of a fractional
integer; or, if the system does not split, `s_i = 0` or `u_i = 0` for one pair, as in Bard and Moore
(1990). Each move gives a child. A solution that violates no disjunction is feasible.
"""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context
from bilevel_milp.search import BranchingRule, Node, Path
from bilevel_milp.search.complementarity.bound_changes import BoundChanges
from bilevel_milp.search.complementarity.conflicts import ConflictAnalysis
from bilevel_milp.search.complementarity.pseudocosts import BranchingScores
from bilevel_milp.search.complementarity.relaxation import PrimalSolution

_MOST_FAILURES = 3  # After this many unsolved LPs in a row, a node is left open for good.
_GOOD_ENOUGH = 1.5  # A disjunction at hand may be this many times worse than a usual new clause.


@dataclass(eq=False)
class DisjunctiveBranching(BranchingRule[Node, PrimalSolution]):
    _moves: BoundChanges
    _weights: Floats
    _scores: BranchingScores
    _conflicts: ConflictAnalysis | None
    _context: Context
    _usual_size: float = 0.0
    """The size of the subtrees under recent derived clauses."""

    def branch(self, node: Node, solution: PrimalSolution) -> list[Node] | None:
        moves = self.violated(solution)
        return None if moves is None else self._children(solution, moves)

    def violated(self, vertex: PrimalSolution) -> list[int] | None:
        """The disjunction to branch on. Multipliers that it rules out join the vertex's path."""
        conflicts = self._conflicts
        return self._disjunction(vertex, conflicts) if conflicts else self._two_ways(vertex)

    def child(self, vertex: PrimalSolution, path: Path, move: int) -> Node:
        """The node at the end of the path and the move, with what it can use of the vertex."""
        node = Node(float(vertex.bounds[move]), self._moves.extend(path, [move], vertex.targets))
        node.inherited = vertex.bounds[: 2 * self._moves.pairs]
        node.basis = vertex.bases.get(move, vertex.basis)
        node.dual_basis = vertex.dual_bases.get(move, vertex.dual_basis)
        node.origin = None if vertex.exact[move] else vertex.origin(move)
        return node

    def branch_unsolved(self, node: Node, bound: float) -> list[Node] | None:
        moves, made = self._moves, self._moves.follow(node.path)[2]
        undecided = (~made & ~made[moves.partner])[: moves.pairs].nonzero()[0]
        if node.failures >= _MOST_FAILURES or not len(undecided):
            return None
        both = (undecided[0], moves.partner[undecided[0]])
        return [Node(bound, moves.extend(node.path, [m]), failures=node.failures + 1) for m in both]

    def learn(self, node: Node, solution: PrimalSolution | None) -> None:
        if node.origin is not None:
            reached = self._context.cutoff if solution is None else solution.bound
            self._scores.pseudocosts.learn(node.origin, reached)

    def _disjunction(self, vertex: PrimalSolution, conflicts: ConflictAnalysis) -> list[int] | None:
        """The one with the smallest subtrees. A new clause costs LPs, so try without first."""

        def size(moves: list[int]) -> float:
            return float(self._scores.sizes(vertex, moves).sum())

        self._rule_out(vertex)
        recalled = conflicts.recall(vertex)
        if recalled is not None and len(recalled) <= 1:
            return recalled
        if recalled:  # Make its estimates reliable.
            self._scores.best(vertex, np.array([recalled]), 1.0)
        if vertex.bound == -math.inf:  # Only pairs are sure to end an unbounded ray.
            derived = conflicts.derive(vertex, self._rule_out)
            return self._two_ways(vertex) if derived is None else derived
        found = [moves for moves in (recalled, self._two_ways(vertex)) if moves is not None]
        if found and size(cheap := min(found, key=size)) <= _GOOD_ENOUGH * self._usual_size:
            self._usual_size *= 0.98  # So that it is measured again before long.
            return cheap
        if (derived := conflicts.derive(vertex, self._rule_out)) is not None:
            self._usual_size += 0.1 * (size(derived) - self._usual_size)
            found.append(derived)
        return min(found, key=size, default=None)

    def _two_ways(self, vertex: PrimalSolution) -> list[int] | None:
        """The best move and its partner, among those that both change the primal solution."""
        candidates = self._moves.two_ways
        candidates = candidates[:, vertex.distances[candidates].all(axis=0)]
        if not candidates.size:
            return None
        if (switches := self._moves.switches[candidates[0]]).any():
            candidates = candidates[:, switches]  # Until these are decided, rows are missing.
        violations: Floats | float = 1.0
        if (on_pair := candidates[0] < self._moves.pairs).any():
            violations = vertex.distances[candidates].prod(axis=0)
            violations[on_pair] *= self._weights[candidates[0, on_pair]]
        return candidates[:, self._scores.best(vertex, candidates, violations)].tolist()

    def _rule_out(self, vertex: PrimalSolution) -> None:
        """Where a zero slack cannot beat the incumbent, the multiplier is zero."""
        pairs = self._moves.pairs
        bounds = vertex.bounds[:pairs]
        hopeless = ((bounds >= self._context.cutoff) & ~vertex.made[pairs : 2 * pairs]).nonzero()[0]
        if len(hopeless):
            vertex.pruned_bound = min(vertex.pruned_bound, bounds[hopeless].min())
            vertex.made[pairs + hopeless] = True
            vertex.path = self._moves.extend(vertex.path, pairs + hopeless)

    def _children(self, vertex: PrimalSolution, moves: list[int]) -> list[Node]:
        """In a clause, later children also hold the multipliers of earlier ones at zero.

        That helps most where a subtree would be large, so those come last.
        """
        pairs, children, path = self._moves.pairs, [], vertex.path
        for k in self._scores.sizes(vertex, moves).argsort(kind="stable").tolist():
            move = moves[k]
            if (bound := float(vertex.bounds[move])) >= self._context.cutoff:
                vertex.pruned_bound = min(vertex.pruned_bound, bound)
            else:
                children.append(self.child(vertex, path, move))
            self._scores.branched[move] += 1
            if self._conflicts and move < pairs:
                path = self._moves.extend(path, [pairs + move])
        return children
