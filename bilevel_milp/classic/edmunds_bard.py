"""Edmunds and Bard's hybrid branch and bound for the nonlinear problem; Bard (1998), section 8.2.

The best live node is expanded on several violated pairs at once. When there is no room for its
children, it is searched depth first instead.

The source fathoms a node by a local solver's value, and so does this. That is a proof only if the
subproblem is convex; otherwise the node keeps what bound its convex rows give.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_milp.arrays import Mask
from bilevel_milp.classic.form import marked
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.classic.smooth_subproblems import CONVEX, beyond_convex, subproblems
from bilevel_milp.classic.subproblems import Optimum, Subproblems
from bilevel_milp.errors import require_flag, require_whole
from bilevel_milp.problem import Problem
from bilevel_milp.search import Tree


class _Node(NamedTuple):
    """A live node has its `optimum`. One of the depth-first search is yet to be solved."""

    unpriced: Mask
    tight: Mask
    branch: str
    optimum: Optimum | None = None


@dataclass(frozen=True)
class EdmundsBard(Classic):
    """Breadth-first search over the pairs, and depth-first when full. A node is a subproblem.

    Attributes:
        expand: The source's `n_e`: how many violated pairs an expansion decides.
        live: The source's `n_max`: the most live nodes. With 1, the search is all depth first.
        upper_bound: Whether to begin with the response to the relaxation's decision (step 2).
    """

    name = "edmunds_bard"
    source = "Edmunds and Bard (1991); Bard (1998), 8.2"
    accepts = CONVEX

    expand: int = 2
    live: int = 8
    upper_bound: bool = True

    def __post_init__(self) -> None:
        require_flag(upper_bound=self.upper_bound)
        require_whole(1, expand=self.expand, live=self.live)

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or beyond_convex(problem)

    def search(self, run: Run) -> None:
        form, tree = subproblems(run), Tree[_Node](run.context)  # Step 1.
        none = np.zeros(len(form.names), dtype=bool)
        root = form.solve(none, none)  # Step 2.
        run.context.prove(root.bound)
        if not form.fathoms(tree, root, none, "root"):
            if self.upper_bound:
                form.respond(root.entries)
            tree.push(root.bound, _Node(none, none, "root", root))  # Step 3.

        def floor(optimum: Optimum) -> float:
            """Local values order the nodes of a nonconvex problem, under one bound."""
            return max(optimum.bound, root.bound) if form.is_convex else root.bound

        live = 1
        for node in tree:  # Steps 4 and 5, and with each new incumbent step 9.
            decided = node.unpriced | node.tight
            if (optimum := node.optimum) is None:
                optimum = form.solve(node.unpriced, node.tight)
                if form.fathoms(tree, optimum, decided, node.branch):
                    continue
            else:
                live -= 1
                if optimum.value >= run.context.cutoff:
                    tree.close(optimum.bound)
                    continue
            products = form.violations(optimum, decided)
            worst = np.argsort(-products, kind="stable")[: np.count_nonzero(products)].tolist()

            if node.optimum is None or live + 2**self.expand > self.live:  # Steps 6 and 12.
                if node.optimum is not None:
                    run.say(f"search depth first below {node.branch}")
                for child in reversed(_children(form, node, worst[:1])):
                    tree.open.add(floor(optimum), child, first=True)
                continue
            run.say(f"expand {node.branch}")
            for child in _children(form, node, worst[: self.expand]):  # Steps 7, 10 and 11.
                found = form.solve(child.unpriced, child.tight)
                if not form.fathoms(tree, found, child.unpriced | child.tight, child.branch):
                    tree.push(
                        floor(found), child._replace(optimum=found), (found.value,)
                    )  # Step 8.
                    live += 1


def _children(form: Subproblems, node: _Node, pairs: list[int]) -> list[_Node]:
    """In the order of step 11: from `u = 0` for all the pairs, to `g = 0` for all."""
    children = []
    for zeros in itertools.product("ug", repeat=len(pairs)):
        choices = list(zip(zeros, pairs, strict=True))
        unpriced, tight = ([i for zero, i in choices if zero == side] for side in "ug")
        branch = ", ".join(f"{zero} = 0 for {form.names[i]}" for zero, i in choices)
        children.append(_Node(marked(node.unpriced, *unpriced), marked(node.tight, *tight), branch))
    return children
