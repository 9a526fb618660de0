"""Branch and bound for a linear or convex quadratic program with complementarity constraints.

It solves `min f(z)` subject to rows, bounds, integrality and `s_i u_i = 0` for each pair. A node
drops the pairs that it has not decided, as in Bard and Moore (1990). This file assembles the
plug-ins.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats, group_mean
from bilevel_milp.engine import Complementarity, Context, Scaling, reduce
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.result import Termination
from bilevel_milp.search import Node, NodeQueue, Plugins, Tree
from bilevel_milp.search.complementarity.alternating import AlternatingHeuristic
from bilevel_milp.search.complementarity.blocks import MANY_PAIRS, Blocks, split
from bilevel_milp.search.complementarity.branching import DisjunctiveBranching
from bilevel_milp.search.complementarity.conflicts import ClausePool, ConflictAnalysis, presolved
from bilevel_milp.search.complementarity.pseudocosts import RULES, BranchingScores, Pseudocosts
from bilevel_milp.search.complementarity.relaxation import PrimalRelaxation, PrimalSolution
from bilevel_milp.search.complementarity.successive_lp import descend
from bilevel_milp.search.decomposition import IndependentParts
from bilevel_milp.search.ledger import keep_incumbent
from bilevel_milp.search.parts import solve_by_parts
from bilevel_milp.search.plugins import Heuristic, Learner
from bilevel_milp.search.shared import SharedTree

_PLAIN_NODES = 50  # Most parts end within this many, which is before any estimates pay.
_FIRST_NODES = 30  # Most searches have a point by then.
_WIDE_GAP = 0.25  # With more, a large search tries successive LPs although it has a point.
_SIDESTEP = 0.3  # Of a usual gain: how much worse than the best node a child may be, and go first.
_DIVE_SHARE = 0.3  # Of the gap: how far above the bound a dive goes on.


def search(
    system: Complementarity,
    context: Context,
    rule: str = "reliability",
    heuristic: Heuristic[Any] | None = None,
) -> Termination:
    """Minimise over the system. Points and bounds go to the context.

    A further `heuristic` is called with None at first, and then once for each node, with
    something else.
    """
    scaling, is_resumed = Scaling.of(system.program), keep_incumbent(context, identity(system))
    if (decomposed := IndependentParts().apply(system, context)) is None:
        if heuristic:
            heuristic.improve(None)
        _solve(system, scaling, context, rule, [heuristic] if heuristic else [])
    else:  # The root alone often settles it, and else gives a first point.
        if not is_resumed:
            _first_nodes(system, scaling, context, nodes=1)
        if not (context.is_settled or context.must_stop()):
            solve_by_parts(decomposed, scaling, context, partial(_solve_part, rule=rule))
    return context.termination()


def first_point(system: Complementarity, context: Context) -> Floats | None:
    """The point that the root or else a short search finds, if any. The context is not told."""
    scaling, inner = Scaling.of(system.program), context.child()
    for nodes in (1, _PLAIN_NODES):
        if inner.incumbent is None:
            _first_nodes(system, scaling, inner, nodes)
    return inner.incumbent


def challenge(system: Complementarity, context: Context) -> None:
    """Try to beat a bound that a MIP solver gave, by a short search and its heuristics."""
    if context.rests_on_belief and context.is_settled and context.objective > -math.inf:
        inner = context.child()
        inner.seek_below(context.objective, context.cutoff)
        _first_nodes(system, Scaling.of(system.program), inner, _PLAIN_NODES)
        if inner.incumbent is not None:
            context.offer(inner.incumbent, inner.objective)


def _first_nodes(system: Complementarity, scaling: Scaling, context: Context, nodes: int) -> None:
    """Search for this many nodes, without the estimates that pay only in a long search."""
    system, context = reduce(system, context, Scale(scaling))
    Setup(system, scaling, "most_violated").tree(context).rooted().search(nodes)


def _solve_part(part: Complementarity, scaling: Scaling, context: Context, rule: str) -> None:
    if not (context.ledger and context.ledger.saved):
        _first_nodes(part, scaling, context, _PLAIN_NODES)
    if not context.is_settled:
        _solve(part, scaling, context, rule)


def search_tree(system: Complementarity, context: Context) -> SharedTree:
    """The tree of `search`, for a method that takes turns with it."""
    scaling = Scaling.of(system.program)
    system, context = reduce(system, context, Scale(scaling))
    return Setup(system, scaling, "reliability").shared(context)


def identity(system: Complementarity) -> tuple[Any, ...]:
    """What a ledger knows a system by."""
    return system.program, system.first, system.second


def _solve(
    system: Complementarity,
    scaling: Scaling,
    context: Context,
    rule: str,
    heuristics: Sequence[Heuristic[Any]] = (),
) -> None:
    system, context = reduce(system, context, Scale(scaling))
    shared = (setup := Setup(system, scaling, rule)).shared(context, heuristics)
    shared.tree.search(_FIRST_NODES)
    is_far = context.objective - context.bound > _WIDE_GAP * abs(context.objective)
    needs_point = context.objective == math.inf or (is_far and len(system.first) >= MANY_PAIRS)
    if setup.blocks.dual is None and needs_point and not (context.is_settled or shared.is_resumed):
        descend(system, scaling, context)
    if not context.must_stop():
        shared.finish_search()


def gap_weights(system: Complementarity, scaling: Scaling, blocks: Blocks) -> Floats:
    """By pair, what undoes the scaling of its product."""
    # Independent parts of the dual block may weigh their gaps as they like, so keep all near 1.
    sizes = np.log2(scaling.of_pairs(system).prod(axis=0))
    part = blocks.part if blocks.dual else np.zeros_like(blocks.part)
    return np.exp2(sizes - group_mean(sizes, part, len(scaling.unit))[part])


class Setup:
    """What a search of a scaled system starts from, in each of its processes."""

    def __init__(self, system: Complementarity, scaling: Scaling, rule: str) -> None:
        self.blocks, self._clauses = presolved(split(system))
        self._rule = RULES[rule]
        self._pseudocosts = Pseudocosts(2 * (len(system.first) + int(system.program.integer.sum())))
        self._weights = gap_weights(system, scaling, self.blocks)

    def tree(self, context: Context, heuristics: Sequence[Heuristic[Any]] = ()) -> Tree[Node]:
        """With these heuristics besides its own, and no node yet."""
        own = self.plugins(context)
        return Tree(context, replace(own, heuristics=[*own.heuristics, *heuristics]))

    def shared(self, context: Context, heuristics: Sequence[Heuristic[Any]] = ()) -> SharedTree:
        """The further heuristics stay in this process."""
        tree = self.tree(context, heuristics)
        return SharedTree(tree, context, self.tree, self.blocks, tuple(heuristics))

    def plugins(self, context: Context) -> Plugins[Node, PrimalSolution]:
        relaxation = PrimalRelaxation(self.blocks, self._weights, context)
        scores = BranchingScores(self._rule, relaxation, self._pseudocosts)
        moves, conflicts, heuristics = relaxation.moves, None, []
        learners: dict[str, Learner] = {"pseudocosts": self._pseudocosts, "branched": scores}
        if dual := relaxation.multipliers:
            conflicts = ConflictAnalysis(dual, pool := ClausePool(self._clauses), scores)
            learners["clauses"] = pool
            heuristics.append(AlternatingHeuristic(relaxation, dual))
        return Plugins(
            relaxation,
            rules=[DisjunctiveBranching(moves, self._weights, scores, conflicts, context)],
            heuristics=heuristics,
            propagators=[scores] if self._rule.probes else [],
            learners=learners,
            dives=partial(self._dives, context),
        )

    def _dives(self, context: Context, node: Node, child: Node, others: NodeQueue[Node]) -> bool:
        """A child is cheaper to solve at once. Without a split, most points are found that way."""
        if self.blocks.dual is not None:
            return child.bound < others.best() + _SIDESTEP * self._pseudocosts.gain < math.inf
        bound = others.bound()
        if context.objective == math.inf or bound == -math.inf:
            return True
        return child.bound <= bound + _DIVE_SHARE * (context.objective - bound)
