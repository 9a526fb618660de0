"""What happens at one node of the search.

Solve the primal block for a bound and the slacks. Then look for a *disjunction*: moves of which
every feasible point allows one, and this solution none. It may be a clause (see `chain`), the two
sides of a fractional integer, or the two members of a pair if the system does not split. Each move
gives a child. Where there is no disjunction, the solution is feasible.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp.arrays import Floats, Ints, group_mean
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.search.complementarity.alternating import Heuristic
from bilevel_milp.search.complementarity.blocks import Blocks, split
from bilevel_milp.search.complementarity.bound_changes import BoundChanges
from bilevel_milp.search.complementarity.clauses import ClausePool, presolved
from bilevel_milp.search.complementarity.conflicts import ConflictAnalysis, UnsolvedError
from bilevel_milp.search.complementarity.multipliers import Multipliers
from bilevel_milp.search.complementarity.pseudocosts import RULES, Brancher, Pseudocosts, Rule
from bilevel_milp.search.complementarity.relaxation import PrimalRelaxation, Vertex
from bilevel_milp.search.tree import Node

_MOST_FAILURES = 3  # After this many unsolved LPs in a row, a node is left open for good.
_PATIENCE = 1.5  # A disjunction at hand may be this many times worse than a usual new clause.
_HEURISTIC_SHARE = 0.1  # LPs that the heuristic may solve for each node.


@dataclass(frozen=True, eq=False)
class Setup:
    """What a search starts from, in each of its processes. The blocks are scaled."""

    blocks: Blocks
    moves: BoundChanges
    clauses: list[Ints]
    scaling: Scaling
    weights: Floats
    rule: Rule
    pseudocosts: Pseudocosts

    @staticmethod
    def of(system: Complementarity, scaling: Scaling, rule: str) -> Setup:
        blocks, clauses = presolved(split(scaling.system(system)))
        moves = BoundChanges(blocks)
        # Independent parts of the dual block may weigh their gaps as they like, so keep all near 1.
        sizes = np.log2(scaling.unit[system.first.entry] * scaling.unit[system.second.entry])
        part = blocks.part if blocks.dual else np.zeros_like(blocks.part)
        weights = np.exp2(sizes - group_mean(sizes, part, len(scaling.unit))[part])
        return Setup(blocks, moves, clauses, scaling, weights, RULES[rule], Pseudocosts(len(moves)))


class Expander:
    """One process's LPs. Objective values here are scaled."""

    def __init__(self, setup: Setup, context: Context) -> None:
        self._setup, self._moves, self._context = setup, setup.moves, context
        self._unit = unit = setup.scaling.objective_unit
        self._relaxed = PrimalRelaxation(setup.moves, context, unit)
        self._brancher = Brancher(setup.rule, setup.moves, self._relaxed, setup.pseudocosts)
        self._is_split = setup.blocks.dual is not None
        if setup.blocks.dual is not None:
            self._dual = dual = Multipliers(setup.blocks.dual, setup.weights, context)
            self._chains = ConflictAnalysis(
                dual, ClausePool(setup.clauses), self._brancher, setup.moves.pairs
            )
            self._heuristic = Heuristic(setup.moves, dual, context, unit)
        self._floor, self._nodes = math.inf, 0
        self._branched = np.zeros(len(setup.moves), dtype=int)
        self._usual_size = 0.0
        """The size of the subtrees under recent derived clauses."""

    def expand(self, node: Node) -> tuple[list[Node], float]:
        """The node's children, and the least bound of what they leave out."""
        self._floor = math.inf
        if self._prunes(node.bound):
            return [], self._floor
        self._context.nodes += 1
        self._nodes += 1
        vertex = self._relaxed.solve(node)
        if vertex in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
            self._learn(node, self._relaxed.cutoff)
            return [], self._floor
        if isinstance(vertex, Verdict):
            return self._unsolved(node, node.bound), self._floor
        self._learn(node, vertex.objective)
        try:
            return self._branch(vertex), self._floor
        except UnsolvedError:
            return self._unsolved(node, max(node.bound, vertex.objective)), self._floor

    def _branch(self, vertex: Vertex) -> list[Node]:
        if self._is_split and vertex.objective < self._relaxed.cutoff:
            self._look_for_point(vertex)
        if self._prunes(vertex.objective):
            return []
        if self._setup.rule.probes:
            # With a split, every positive slack is a candidate, but few of them ever matter.
            seen = (self._nodes > 3) + (self._nodes > 100) if self._is_split else 0
            self._brancher.penalise(vertex, among=self._branched >= seen)
        moves = self._disjunction(vertex) if self._is_split else self._two_ways(vertex)
        if moves is not None:
            return self._children(vertex, moves)
        self._offer(vertex.values, unbounded=vertex.objective == -math.inf)
        self._floor = min(self._floor, vertex.objective)
        return []

    def _disjunction(self, vertex: Vertex) -> list[int] | None:
        """The one with the smallest subtrees. A new clause costs LPs, so try without first."""

        def size(moves: list[int]) -> float:
            return float(self._brancher.sizes(vertex, moves).sum())

        self._rule_out(vertex)
        recalled = self._chains.recall(vertex)
        if recalled is not None and len(recalled) <= 1:
            return recalled
        if recalled:  # Make its estimates reliable.
            self._brancher.best(vertex, np.array([recalled]), 1.0)
        if vertex.objective == -math.inf:  # Only pairs are sure to end an unbounded ray.
            derived = self._chains.derive(vertex, self._rule_out)
            return self._two_ways(vertex) if derived is None else derived
        found = [moves for moves in (recalled, self._two_ways(vertex)) if moves is not None]
        if found and size(cheap := min(found, key=size)) <= _PATIENCE * self._usual_size:
            self._usual_size *= 0.98  # So that it is measured again before long.
            return cheap
        if (derived := self._chains.derive(vertex, self._rule_out)) is not None:
            self._usual_size += 0.1 * (size(derived) - self._usual_size)
            found.append(derived)
        return min(found, key=size, default=None)

    def _two_ways(self, vertex: Vertex) -> list[int] | None:
        """The best move and its partner, among those that both change the primal solution."""
        candidates = self._moves.two_ways
        candidates = candidates[:, vertex.distances[candidates].all(axis=0)]
        if not candidates.size:
            return None
        violations: Floats | float = 1.0
        if (on_pair := candidates[0] < self._moves.pairs).any():
            violations = vertex.distances[candidates].prod(axis=0)
            violations[on_pair] *= self._setup.weights[candidates[0, on_pair]]
        return candidates[:, self._brancher.best(vertex, candidates, violations)].tolist()

    def _look_for_point(self, vertex: Vertex) -> None:
        due = self._heuristic.effort <= 4 + _HEURISTIC_SHARE * self._nodes
        if due and (values := self._heuristic.point(vertex)) is not None:
            self._offer(values)

    def _rule_out(self, vertex: Vertex) -> None:
        """Where a zero slack cannot beat the incumbent, the multiplier is zero."""
        pairs = self._moves.pairs
        bounds = vertex.bounds[:pairs]
        hopeless = ((bounds >= self._relaxed.cutoff) & ~vertex.made[pairs : 2 * pairs]).nonzero()[0]
        if len(hopeless):
            self._floor = min(self._floor, bounds[hopeless].min())
            vertex.made[pairs + hopeless] = True
            vertex.path = self._moves.extend(vertex.path, pairs + hopeless)

    def _children(self, vertex: Vertex, moves: list[int]) -> list[Node]:
        """In a clause, later children also hold the multipliers of earlier ones at zero.

        That helps most where a subtree would be large, so those come last.
        """
        pairs, children, path = self._moves.pairs, [], vertex.path
        inherited = vertex.bounds[: 2 * pairs]
        for k in self._brancher.sizes(vertex, moves).argsort(kind="stable").tolist():
            move = moves[k]
            if not self._prunes(bound := float(vertex.bounds[move])):
                child = Node(
                    bound, self._moves.extend(path, [move], vertex.targets), inherited=inherited
                )
                child.basis = vertex.bases.get(move, vertex.basis)
                child.dual_basis = vertex.dual_bases.get(move, vertex.dual_basis)
                child.origin = None if vertex.exact[move] else vertex.origin(move)
                children.append(child)
            self._branched[move] += 1
            if self._is_split and move < pairs:
                path = self._moves.extend(path, [pairs + move])
        return children

    def _unsolved(self, node: Node, bound: float) -> list[Node]:
        """A node is never pruned for a failure. It is split blindly, or else keeps its bound."""
        if self._context.must_stop():
            return [Node(bound, node.path)]
        moves, made = self._moves, self._moves.follow(node.path)[2]
        undecided = (~made & ~made[moves.partner])[: moves.pairs].nonzero()[0]
        if node.failures >= _MOST_FAILURES or not len(undecided):
            self._floor = min(self._floor, bound)
            return []
        both = (undecided[0], moves.partner[undecided[0]])
        return [Node(bound, moves.extend(node.path, [m]), failures=node.failures + 1) for m in both]

    def _prunes(self, bound: float) -> bool:
        if bound < self._relaxed.cutoff:
            return False
        self._floor = min(self._floor, bound)
        return True

    def _learn(self, node: Node, objective: float) -> None:
        if node.origin is not None:
            self._setup.pseudocosts.learn(node.origin, objective)

    def _offer(self, values: Floats, unbounded: bool = False) -> None:
        setup, program = self._setup, self._moves.program
        point = setup.blocks.join(values, self._dual.entries if self._is_split else None)
        objective = -math.inf if unbounded else program.objective(values[: program.width])
        self._context.offer(setup.scaling.restore(point), objective * self._unit)
