"""Decomposition: find each follower's critical regions alone, and search over the choice of one.

In one tree over all pairs, the followers' own trees multiply. Here the tree only has to settle what
joins them. See `reformulation.subproblems` and `reformulation.regions` for the formulas.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bilevel_milp.engine import Complementarity, Context, Program, Scaling, reduce
from bilevel_milp.engine.qp import prove_relaxation
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.engine.verify.ranges import outside_range
from bilevel_milp.features import KKT_FEATURES, Feature, is_priced
from bilevel_milp.heuristics.pieces import PieceHeuristic
from bilevel_milp.heuristics.regions import RegionRounding
from bilevel_milp.memo import once_per_problem
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.kkt import KKT, kkt
from bilevel_milp.reformulation.regions import CriticalRegions, Master
from bilevel_milp.reformulation.single_level import nonconvex_term, rewritten, single_level
from bilevel_milp.reformulation.subproblems import (
    MOST_PARAMETERS,
    Subproblem,
    follower_parts,
    subproblems,
)
from bilevel_milp.search import Node, Tree
from bilevel_milp.search.complementarity.blocks import MANY_PAIRS
from bilevel_milp.search.complementarity.solve import Setup, identity, search, search_tree
from bilevel_milp.search.decomposition import IndependentParts
from bilevel_milp.search.ledger import keep_incumbent
from bilevel_milp.search.shared import SharedTree
from bilevel_milp.search.team import Team

_FEWEST_PARTS, _FEWEST_PAIRS = 3, 150  # With fewer of either, one tree over all pairs is small.
_MOST_WITHOUT_PRICES = 3  # Parameters. With more and no prices, that tree is the faster.
_FIRST_NODES = 500  # That tree goes first, for at most so many.
_USUAL_PAIRS = 200  # With more, its nodes are slow, and it gets fewer.
_TURN = 50_000  # Nodes times the entries of their LP, for both trees together.
_LEAST_SHARE = 0.02  # Of a turn.


@dataclass(frozen=True)
class Decomposition(Method):
    """For linear followers, such as hours or scenarios, that meet the rest in few variables."""

    name = "decomposition"
    source = "Dantzig-Wolfe decomposition over the critical regions of parametric LPs"
    exact = True
    on_shared_tree = True
    accepts = KKT_FEATURES - {Feature.COMPLEMENTARITY}

    def refusal(self, problem: Problem) -> str | None:
        if refusal := super().refusal(problem) or nonconvex_term(problem):
            return refusal
        objective = rewritten(problem)
        if (objective if isinstance(objective, Program) else problem.leader).hessian is not None:
            return f"the squares in '{problem.leader.name}'"
        if _subproblems(problem) is None:
            return (
                f"a follower that is not a linear program in at most {MOST_PARAMETERS} bounded "
                "parameters, with either its multipliers or its response apart from all the rest"
            )
        return None

    def _is_promising(self, problem: Problem) -> bool:
        """Whether there are several followers, and something joins them."""
        if Method.refusal(self, problem) or (parts := follower_parts(problem)) < _FEWEST_PARTS:
            return False
        apart = IndependentParts().apply(conditions := kkt(problem), Context())
        groups = 1 if apart is None else len(apart.parts)
        if parts < _FEWEST_PARTS * groups or len(conditions.first) < _FEWEST_PAIRS * groups:
            return False
        counts = (each.slopes.shape[1] for each in _subproblems(problem) or ())
        return is_priced(problem) or max(counts, default=0) <= _MOST_WITHOUT_PRICES

    def run(self, problem: Problem, context: Context) -> Outcome:
        conditions, context = single_level(*reduce(problem, context, Tighten()))
        scaling = Scaling.of(conditions.program)
        system, scaled = reduce(conditions, context, Scale(scaling))
        heuristic = PieceHeuristic.of(conditions, context)
        keep_incumbent(context, identity(conditions))
        whole = search_tree(conditions, context)
        if heuristic and len(system.first) >= MANY_PAIRS:
            heuristic.start()
            prove_relaxation(system.program, scaled)
        elif not whole.is_resumed:
            whole.tree.search(_FIRST_NODES * min(_USUAL_PAIRS / len(system.first), 1) ** 2)

        if not context.is_settled and (master := _master(conditions, system, scaling, scaled)):
            regions = sum(len(choice.solutions) for choice in master.choices)
            context.notes.append(
                f"The followers were taken apart into {len(master.choices)} parametric LPs, "
                f"with {regions} critical regions in all."
            )
            sizes = [len(each.program.lower) for each in (master.part, system)]
            _take_turns([_master_tree(system, master, scaled), whole], sizes, scaled)
        if not (context.is_settled or context.must_stop()):
            search(conditions, context, heuristic=heuristic)
        return Outcome(context.termination(), sos_sets=len(conditions.first))


@once_per_problem
def _subproblems(problem: Problem) -> list[Subproblem] | None:
    return subproblems(kkt(problem))


def _master(
    conditions: KKT, system: Complementarity, scaling: Scaling, context: Context
) -> Master | None:
    """The regions rest on LPs with slightly uncertain costs, so the data must be tame."""
    if outside_range(system.program) or not (followers := _subproblems(conditions.problem)):
        return None
    return CriticalRegions([each.scaled(scaling.unit) for each in followers]).apply(system, context)


def _master_tree(system: Complementarity, master: Master, context: Context) -> SharedTree:
    unscaled = Scaling(np.ones(len(master.part.program.lower)), 1.0)
    setup = Setup(master.part, unscaled, "pseudocost")
    recipe = partial(_rounded_tree, setup, system, master)
    return SharedTree(recipe(context), context, recipe, (setup.blocks, identity(system)))


def _rounded_tree(
    setup: Setup, system: Complementarity, master: Master, context: Context
) -> Tree[Node]:
    return setup.tree(context.through(master), [RegionRounding(system, master, context)])


def _take_turns(trees: Sequence[SharedTree], sizes: Sequence[int], context: Context) -> None:
    """Search the master problem to its end, and the whole system meanwhile.

    Either may be much the faster, so the one with the narrower gap gets the more nodes.
    """
    master, known, credit = trees[0], context.bound, np.zeros(2)
    master.tree.search(1)
    with Team(context, *trees) as team:
        while -math.inf < master.tree.open.bound() and master.is_open:
            if context.is_settled or context.must_stop():
                return
            shares = np.full(2, 0.5)
            if context.objective < math.inf and known > -math.inf:
                bounds = np.maximum([each.tree.open.bound() for each in trees], known)
                gaps = (context.objective - bounds) ** 2
                shares = np.maximum(gaps[::-1] / (gaps.sum() or 1.0), _LEAST_SHARE)
            credit += shares * _TURN / sizes
            for each, share, nodes in zip(trees, shares, credit.astype(int).tolist(), strict=True):
                each.share = share
                if nodes and not context.is_settled:
                    each.search(team, nodes)
            credit %= 1
