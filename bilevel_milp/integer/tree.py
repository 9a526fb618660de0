"""The tree for one integer follower under integer linking variables, from its plug-ins."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bilevel_milp.engine import Context
from bilevel_milp.followers import oracle_for
from bilevel_milp.integer.cuts import InterdictionCuts
from bilevel_milp.integer.fractional import ReducedCostFixing, Rounding, VariableBranching
from bilevel_milp.integer.relaxation import HighPointRelaxation
from bilevel_milp.integer.turns import Turns
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.integer.value_function import ValueFunctionDisjunction
from bilevel_milp.reformulation.interdiction import Interdiction
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search import Node, NodeQueue, Plugins, Tree
from bilevel_milp.search.ledger import keep_incumbent
from bilevel_milp.search.plugins import Learner
from bilevel_milp.search.shared import SharedTree
from bilevel_milp.search.team import Team

_DIVE_SHARE = 0.3  # A dive ends once its bound has gone this much of the way to the cutoff.


def search_tree(
    form: StandardForm, context: Context, limit: SearchLimit, master: Callable[[], object]
) -> None:
    """With bounded linking variables it ends, as a branch splits on each decision only once."""
    parts = _Parts(form, limit, context)
    identity = parts.relaxation.program, form.own, form.cost, form.row, form.sign
    keep_incumbent(context, identity)
    shared = SharedTree(parts.tree, context, partial(_tree, form, limit.recipe), identity)
    with Team(context, shared) as team:
        turns = Turns(shared, team, limit, identity)
        turns.take(parts.relaxation, parts.oracle, master if parts.has_directions else None)


class _Parts:
    def __init__(self, form: StandardForm, limit: SearchLimit, context: Context) -> None:
        self.oracle = oracle = oracle_for(form, context, links := Interdiction.of(form))
        disjunction = ValueFunctionDisjunction(oracle)
        relaxation = HighPointRelaxation(form, disjunction.program, limit, context, bool(links))
        self.relaxation, self.has_directions = relaxation, disjunction.directions is not None
        variables = VariableBranching(relaxation, linking_first=not self.has_directions)
        cuts = [InterdictionCuts(links, oracle)] if links else []
        learners: dict[str, Learner] = {"whole": relaxation, "rises": variables, "limit": limit}
        if cuts:
            learners["cuts"] = cuts[0].findings
        if disjunction.directions:
            learners["steps"] = disjunction.directions.findings
        plugins = Plugins(
            relaxation,
            rules=[rule for rule in (disjunction.directions, disjunction, variables) if rule],
            separators=cuts,
            heuristics=[Rounding(oracle)],
            propagators=[ReducedCostFixing(relaxation)],
            learners=learners,
            dives=_Dive(context),
        )
        self.tree = Tree(context, plugins)


def _tree(
    form: StandardForm, make_limit: Callable[[Context], SearchLimit], context: Context
) -> Tree[Node]:
    return _Parts(form, make_limit(context), context).tree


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
