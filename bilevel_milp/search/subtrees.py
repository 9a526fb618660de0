"""A worker's side of a shared tree: it searches the subtrees that it gets, for a slice of time."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Halt
from bilevel_milp.search.queue import Bundle, NodeQueue
from bilevel_milp.search.tree import Tree

Recipe = Callable[[Context], Tree[Any]]
"""Makes a tree with its plug-ins and no node, on a worker. It must pickle."""

_BUNDLES = 8  # That a task hands back. The coordinator's work grows with these, not with nodes.


class Request(NamedTuple):
    bundles: Sequence[Bundle]
    objective: float
    lessons: dict[str, Any]
    seconds: float
    depth_first: bool


class Reply(NamedTuple):
    """`bundles` and `pruned_bound` cover all of the request's that was not found to be worse than
    `objective`. The `point` comes only if it beats the request's."""

    bundles: Sequence[Bundle]
    pruned_bound: float
    point: Floats | None
    objective: float
    lessons: dict[str, Any]
    nodes: int
    work: float
    seconds: float


class Subtrees:
    def __init__(self, recipe: Recipe, context: Context) -> None:
        self._context, self._tree = context, recipe(context)

    def __call__(self, request: Request) -> Reply:
        context, tree, began = self._context, self._tree, time.perf_counter()
        nodes, work = context.nodes, context.work
        context.hear_of(request.objective)
        tree.plugins.adopt(request.lessons)
        tree.open = NodeQueue(0 if request.depth_first else math.inf)
        for bundle in reversed(request.bundles):
            tree.open.add(bundle.bound, bundle)
        try:
            tree.search(pause=lambda: time.perf_counter() > began + request.seconds)
        except Halt:  # At the solve's time limit this is no failure, and the node is still open.
            if not context.must_stop():
                raise
        bundles, pruned_bound = tree.bundled(_BUNDLES, hints=True)
        point, objective = context.best()
        return Reply(
            bundles,
            pruned_bound,
            point if objective < request.objective else None,
            objective,
            tree.plugins.lessons(),
            context.nodes - nodes,
            context.work - work,
            time.perf_counter() - began,
        )
