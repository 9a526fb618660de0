"""Branch and cut under integer linking variables: best bound first, with short dives.

With bounded linking variables the search ends, as a branch splits on each decision only once.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_milp.engine.context import Context
from bilevel_milp.integer.expansion import Expander
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search.tree import Frontier, Node

_DIVE_SHARE = 0.3  # A dive ends once its bound has gone this much of the way to the cutoff.


def search_tree(form: StandardForm, context: Context, patience: SearchLimit) -> None:
    """Points and bounds go to the context."""
    expander, unit = Expander(form, context), form.scaling.objective_unit
    frontier = Frontier(len(expander.root) // 2)
    while not (context.must_stop() or patience.is_over()):
        if (node := frontier.take(expander.cutoff)) is None:
            break
        frontier.replace(node, _dive(expander, node, context, patience), expander.floor)
        context.prove(min(frontier.bound() * unit, context.objective))
    context.prove(min(frontier.bound() * unit, context.objective))


def _dive(expander: Expander, node: Node, context: Context, patience: SearchLimit) -> list[Node]:
    """Follow the most promising children, and return the nodes that are left open."""
    box, (places, targets) = expander.root.copy(), node.path.unrolled()
    np.minimum.at(box, np.array(places, dtype=int), targets)
    if node.basis is not None:
        expander.relaxed.solver.restore(node.basis)
    left: list[Node] = []
    start, depth = node.bound, len(places)
    while patience.allows(depth := depth + 1, box):
        if not (children := expander.expand(node, box)):
            return left
        node = children.pop()
        left += children
        far = start == -math.inf or node.bound - start > _DIVE_SHARE * (expander.cutoff - start)
        if far or context.must_stop():
            return [*left, node]
        context.prove(-math.inf)  # Keeps the display moving.
        np.minimum.at(box, list(node.path.moves), node.path.targets)
    return left + expander.close(node.bound)
