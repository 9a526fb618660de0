"""The plug-ins that prove a part's bound on the one tree. A node's bound is always an exact one.

A region is closed by the guide's weights, rounded. Where those fail, or the guide sees no split,
its LP is solved in exact arithmetic, which gives a leaf, a point or a split.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Halt, Verdict
from bilevel_milp.proving.exact_lp import ExactLP
from bilevel_milp.proving.guide import Guide
from bilevel_milp.proving.leaves import Leaves
from bilevel_milp.proving.part import Part
from bilevel_milp.proving.points import Incumbent
from bilevel_milp.proving.regions import Region, Regions
from bilevel_milp.proving.writer import Proved
from bilevel_milp.replay import records
from bilevel_milp.result import Termination
from bilevel_milp.search import (
    BranchingRule,
    Node,
    NodeSolution,
    Path,
    Plugins,
    Relaxation,
    UnsolvedError,
)
from bilevel_milp.search.complementarity.relaxation import PrimalSolution

_WORTH = 0.1  # Of the gap that is left: how far a bound must rise to be made exact on the way.
_ENDLESS = 500  # With ten more for each integer column, the roundings after which a branch ends.


@dataclass(slots=True)
class ProofNode:
    bound: float
    region: Region
    guided: Node
    is_exact: bool = False
    """Whether the guide has failed on it already."""


@dataclass(slots=True)
class ProofSolution(NodeSolution):
    """The guide's solution and its weights; None where the region needs exact arithmetic."""

    vertex: PrimalSolution | None = None
    weights: Floats | None = None


class ProofRelaxation(Relaxation[ProofNode, ProofSolution]):
    """It also holds what the other plug-ins share. The context has the scaled system's unit."""

    def __init__(self, part: Part, best: Incumbent, regions: Regions, context: Context) -> None:
        self.part, self.best, self.regions, self.context = part, best, regions, context
        self.guide, self.leaves = Guide(part, context, self._propose), Leaves(part, context)
        self.root = ProofNode(-math.inf, regions.root, self.guide.root)
        self.node_bytes = self.guide.node_bytes + 20 * len(part.rows)
        self.aim()

    @cached_property
    def lp(self) -> ExactLP:
        return ExactLP(self.part, self.context)

    def plugins(
        self, *first: BranchingRule[ProofNode, ProofSolution]
    ) -> Plugins[ProofNode, ProofSolution]:
        return Plugins(
            self,
            rules=[*first, GuidedBranching(self), ExactBranching(self)],
            heuristics=[self],
            dives=lambda *_: self.best.value == math.inf,
        )

    def aim(self) -> None:
        """Tell the tree of the incumbent."""
        value, self.enough = self.best.value, self.best.enough
        self.context.seek_below(*(self.part.scaled(v, math.inf) for v in (value, self.enough)))

    def node(self, region: Region, guided: Node, is_exact: bool = False) -> ProofNode:
        bound = self.part.scaled(region.known.step.value, -math.inf)
        return ProofNode(bound, region, guided, is_exact)

    def solve(self, node: ProofNode) -> ProofSolution | Verdict:
        if self.regions.is_settled(region := node.region):
            return Verdict.CUT_OFF
        vertex = Verdict.FAILED if node.is_exact else self.guide.solve(node.guided)
        if vertex in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
            is_ray = vertex is Verdict.INFEASIBLE
            if self.closes(region, self.guide.weights(is_ray), is_ray):
                return Verdict.CUT_OFF
        if isinstance(vertex, Verdict):
            return vertex if vertex is Verdict.STOPPED else ProofSolution(bound=node.bound)
        if vertex.bound == -math.inf:
            return ProofSolution(vertex, bound=node.bound)
        weights, cutoff = self.guide.weights(is_ray=False), self.context.cutoff
        room = min(cutoff - vertex.bound, abs(vertex.bound))
        if vertex.bound < cutoff and vertex.bound - node.bound > _WORTH * room:
            region.improve(self.leaves.rounded(region.cases(), weights, False, -math.inf))
        return ProofSolution(vertex, weights, bound=node.bound)

    def improve(self, solution: ProofSolution) -> None:
        vertex, heuristic = solution.vertex, self.guide.heuristic
        if heuristic and vertex and vertex.bound < self.context.cutoff:
            heuristic.improve(vertex)

    def closes(self, region: Region, weights: Floats, is_ray: bool = False) -> bool:
        return self.close(region, self.leaves.rounded(region.cases(), weights, is_ray, self.enough))

    def close(self, region: Region, leaf: Proved | None) -> bool:
        """Close the region if the leaf has enough of a bound, and say so."""
        region.improve(leaf)
        if is_enough := region.known.step.value >= self.enough:
            self.regions.close(region, self.enough)
        return is_enough

    def _propose(self, values: Floats, unbounded: bool) -> None:
        self.best.complete(self.lp, values, unbounded)
        self.aim()


class GuidedBranching(BranchingRule[ProofNode, ProofSolution]):
    """The guide's disjunction as a chain of splits in two. What a clause leaves has no multipliers.

    A clause is proved once, and its leaf serves wherever the clause is used.
    """

    def __init__(self, proof: ProofRelaxation) -> None:
        self._proof, self._guide = proof, proof.guide
        self._clauses: dict[tuple[int, ...], Proved | None] = {}

    def learn(self, node: ProofNode, solution: ProofSolution | None) -> None:
        if solution is None or solution.vertex is not None:
            self._guide.rule.learn(node.guided, solution.vertex if solution else None)

    def branch(self, node: ProofNode, solution: ProofSolution) -> Sequence[ProofNode] | None:
        proof, guide = self._proof, self._guide
        if (vertex := solution.vertex) is None:
            return None
        if vertex.bound < proof.context.cutoff:
            guide.scores.propagate(vertex)
            try:
                moves = guide.rule.violated(vertex)
            except UnsolvedError:
                return None
            if moves is not None:
                return self._children(node, vertex, moves)
            guide.accept(vertex)
        if solution.weights is None or vertex.bound < proof.context.cutoff:
            return None
        return [] if proof.closes(node.region, solution.weights) else None

    def _children(
        self, node: ProofNode, vertex: PrimalSolution, moves: list[int]
    ) -> list[ProofNode]:
        proof, guide, partner = self._proof, self._guide, self._guide.moves.partner
        region, path, children = node.region, node.guided.path, []
        newest_first = vertex.path.unrolled()[0]
        ruled_out = partner[newest_first[: len(newest_first) - len(path.unrolled()[0])]].tolist()
        chain = [moves[k] for k in guide.scores.sizes(vertex, moves).argsort(kind="stable")]
        guide.scores.branched[moves] += 1
        is_two_way = len(moves) == 2 and moves[1] == partner[moves[0]]
        last = chain.pop() if is_two_way else None
        for move in ruled_out + chain:
            half, region = proof.regions.split(region, guide.case(move, vertex.targets[move]))
            children.append(proof.node(half, self._guided(vertex, path, move)))
            before, path = path, guide.moves.extend(path, [partner[move]], vertex.targets)
        if last is not None:
            children.append(proof.node(region, self._guided(vertex, before, last)))
        elif not proof.close(region, self._refutation(path)):
            children.append(proof.node(region, Node(vertex.bound, path), is_exact=True))
        return children

    def _guided(self, vertex: PrimalSolution, path: Path, move: int) -> Node:
        """A bound that says the child is hopeless is left out, so that its LP decides."""
        child = self._guide.rule.child(vertex, path, move)
        if child.bound < self._proof.context.cutoff:
            return child
        return replace(child, bound=vertex.bound, inherited=None, origin=None)

    def _refutation(self, path: Path) -> Proved | None:
        """The leaf that shows that the multipliers which the path sets to zero cannot all be."""
        guide, pairs = self._guide, self._guide.moves.pairs
        zero = guide.moves.follow(path)[2][pairs : 2 * pairs]
        if guide.conflicts is None or (found := guide.conflicts.refutation(zero)) is None:
            return None
        clause, ray = found
        if clause not in self._clauses:
            cases = [guide.case(pairs + k, 0.0) for k in clause]
            self._clauses[clause] = self._proof.leaves.rounded(cases, ray, True, math.inf)
        return self._clauses[clause]


class ExactBranching(BranchingRule[ProofNode, ProofSolution]):
    """Solve the region's LP exactly, and split on a pair or an integer that its solution breaks."""

    def __init__(self, proof: ProofRelaxation) -> None:
        self._proof = proof
        self._deepest = _ENDLESS + 10 * len(proof.part.integers)

    def branch(self, node: ProofNode, solution: ProofSolution) -> Sequence[ProofNode]:
        proof, region = self._proof, node.region
        if proof.best.ray:
            return []
        exact, leaf = proof.lp.solve(cases := region.cases()), None
        is_ray = exact.verdict is Verdict.INFEASIBLE
        if (case := None if is_ray else proof.best.violated(exact)) is None and not is_ray:
            proof.best.take(exact.values, exact.ray)
            proof.aim()
        if not exact.ray:
            leaf = proof.leaves.exact(cases, exact.weights, is_ray, proof.enough)
        if proof.close(region, leaf):
            return []
        roundings = sum(kind in ("<=", ">=") for kind, _, _ in cases)
        if case is None or roundings > self._deepest or len(cases) > records.MOST_DEPTH / 2:
            raise Halt(Termination.SOLVER_LIMIT)
        return [
            proof.node(half, Node(-math.inf, proof.guide.extended(node.guided.path, half.case)))
            for half in proof.regions.split(region, case)
        ]
