"""Branch and cut under integer linking variables: best bound first, with short dives.

The relaxation is the high point. With bounded linking variables the search ends, as a branch splits
on each decision only once. This file assembles the plug-ins.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel_milp.engine.context import Context
from bilevel_milp.followers.choice import oracle_for
from bilevel_milp.integer.cuts import InterdictionCuts
from bilevel_milp.integer.directions import ImprovingDirections
from bilevel_milp.integer.fractional import ReducedCostFixing, Rounding, VariableBranching
from bilevel_milp.integer.relaxation import HighPointRelaxation
from bilevel_milp.integer.responses import ResponseBranching
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.integer.value_function import ValueFunctionDisjunction
from bilevel_milp.reformulation.interdiction import Interdiction
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search.nodes import Node
from bilevel_milp.search.plugins import Plugins
from bilevel_milp.search.queue import NodeQueue
from bilevel_milp.search.tree import Tree

_DIVE_SHARE = 0.3  # A dive ends once its bound has gone this much of the way to the cutoff.


def branch_and_cut(form: StandardForm, context: Context, limit: SearchLimit) -> None:
    """Points and bounds go to the context."""
    links, disjunction = Interdiction.of(form), ValueFunctionDisjunction(form)
    oracle = oracle_for(form, context, links)
    relaxation = HighPointRelaxation(form, disjunction.program, limit, context)
    relaxation.keeps_bases = links is None
    directions = None if links else ImprovingDirections(form, len(disjunction.program.lower))
    plugins = Plugins(
        relaxation,
        rules=[
            *([directions] if directions else []),
            ResponseBranching(disjunction, oracle, directions),
            VariableBranching(relaxation, linking_first=links is not None),
        ],
        separators=[InterdictionCuts(links, oracle)] if links else [],
        heuristics=[Rounding(oracle)],
        propagators=[ReducedCostFixing(relaxation)],
        dives=_Dive(context),
    )
    Tree.rooted(context, plugins).search(pause=limit.is_over)


@dataclass
class _Dive:
    context: Context
    start: float = -math.inf
    last: Node | None = None

    def __call__(self, node: Node, child: Node, others: NodeQueue[Node]) -> bool:
        start = self.start = self.start if node is self.last else node.bound
        if start == -math.inf or child.bound - start > _DIVE_SHARE * (self.context.cutoff - start):
            return False
        self.last, child.basis = child, None  # The LP goes on from where it is.
        return True
