"""Branch and bound: the one tree of every search; Bard (1998), section 3.2.2.

The open nodes cover every feasible point that could beat the incumbent, each with a lower bound.
A node is pruned once its bound reaches the cutoff, and the least bound of all nodes, open or
pruned, is a bound on the problem. A node that cannot be solved is never pruned.

`search` runs branch and cut with plug-ins. A method that follows a paper step by step iterates
over the tree instead, and calls `push`, `prunes` and `close` itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, Generic, Self, cast

from bilevel_milp.engine import Context, Verdict
from bilevel_milp.search.plugins import Plugins, UnsolvedError
from bilevel_milp.search.queue import Bundle, N, NodeQueue

MEMORY_BUDGET = 256 * 2**20
"""Bytes of open nodes. Past this the search goes depth first, which opens hardly any more."""
_NODE_BYTES = 1800  # Without its arrays.


class Tree(Generic[N]):
    """Takes the node with the best bound, or with `depth_first` the newest."""

    def __init__(
        self, context: Context, plugins: Plugins[N, Any] | None = None, depth_first: bool = False
    ) -> None:
        self.context, self.plugins = context, cast(Plugins[Any, Any], plugins)
        room = 0 if depth_first else math.inf
        if plugins is not None:
            room = min(room, MEMORY_BUDGET // (_NODE_BYTES + plugins.relaxation.node_bytes))
        self.open = NodeQueue[N](room)

    def rooted(self) -> Self:
        """Open the relaxation's root."""
        self.push(-math.inf, self.plugins.relaxation.root)
        return self

    def push(self, bound: float, node: N | Bundle, rank: tuple[float, ...] = ()) -> None:
        """Open a node. `rank` orders nodes with the same bound."""
        self.open.add(bound, node, rank)

    def close(self, bound: float) -> None:
        """Leave a region unsearched. Nothing above its bound can be proved from now on."""
        self.open.drop(bound)

    def prunes(self, bound: float) -> bool:
        """Close a region if its bound shows that it cannot beat the incumbent, and say so."""
        if hopeless := bound >= self.context.cutoff:
            self.close(bound)
        return hopeless

    def prove(self) -> None:
        self.context.prove(min(self.open.bound(), self.context.objective))

    def __iter__(self) -> Iterator[N]:
        """The open nodes in turn. Each counts towards the bound until the next is asked for."""
        return self._nodes(until=lambda: False)

    def search(self, nodes: float = math.inf, pause: Callable[[], bool] = lambda: False) -> None:
        """Branch and cut to the end, or for this many `nodes`, or until `pause` says so."""
        context, dives, last = self.context, self.plugins.dives, self.context.nodes + nodes
        for node in self._nodes(lambda: context.nodes >= last or context.must_stop() or pause()):
            context.nodes += 1
            children = [child for child in self._branch(node) if not self.prunes(child.bound)]
            children.sort(key=lambda child: -child.bound)
            dive = bool(children and dives and dives(node, children[-1], self.open))
            for child in children:
                self.open.add(child.bound, child, first=dive and child is children[-1])

    def bundled(self, count: int, hints: bool) -> tuple[list[Bundle], float]:
        """The open nodes in about so many bundles, and the least bound of all else."""
        (nodes, pruned_bound), cutoff = self.open.contents(), self.context.cutoff
        pruned_bound = min([pruned_bound, *(node.bound for node in nodes if node.bound >= cutoff)])
        nodes = [node for node in nodes if node.bound < cutoff]
        return self.bundles_of(nodes, len(nodes) // count + 1, hints), pruned_bound

    def bundles_of(self, nodes: Iterable[Any], size: int, hints: bool) -> list[Bundle]:
        """Nodes of like bounds go together, so many in a bundle. Any that are bundles stay so."""
        bundles, single = list[Bundle](), list[Any]()
        for node in sorted(nodes, key=attrgetter("bound")):
            (bundles if isinstance(node, Bundle) else single).append(node)
        relaxation = self.plugins.relaxation
        for group in (single[first : first + size] for first in range(0, len(single), size)):
            extra = relaxation.hints(group) if hints else b""
            bundles.append(Bundle(group[0].bound, len(group), relaxation.encode(group), extra))
        return bundles

    def _nodes(self, until: Callable[[], bool]) -> Iterator[N]:
        while (taken := self.open.take(self.context.cutoff)) is not None:
            bound, node = taken
            if isinstance(node, Bundle) and bound < self.context.cutoff:
                for each in reversed(self.plugins.relaxation.decode(node.data, node.hints)):
                    self.push(each.bound, each)
                self.open.release([taken])
                continue
            if not self.prunes(bound):
                yield node
            self.open.release([taken])
            self.prove()
            if until():
                return
        self.prove()

    def _branch(self, node: Any) -> Sequence[Any]:
        """Solve a node, and return its children."""
        plugins, solution = self.plugins, self._solve(node)
        if solution in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
            solution = None
        elif isinstance(solution, Verdict):
            return self._unsolved(node, node.bound)
        for rule in plugins.rules:
            rule.learn(node, solution)
        if solution is None or self.prunes(solution.bound):
            return []
        for heuristic in plugins.heuristics:
            heuristic.improve(solution)
        if self.prunes(solution.bound):
            return []
        for propagator in plugins.propagators:
            propagator.propagate(solution)
        try:
            for rule in plugins.rules:
                if (children := rule.branch(node, solution)) is not None:
                    return children
        except UnsolvedError:
            return self._unsolved(node, max(node.bound, solution.bound))
        finally:
            self.close(solution.pruned_bound)
        plugins.relaxation.accept(solution)
        if self.context.must_stop():  # A rule may only have lacked the time to branch.
            return self._unsolved(node, max(node.bound, solution.bound))
        self.close(solution.bound)
        return []

    def _solve(self, node: Any) -> Any:
        """The relaxation, with cuts added until it breaks none."""
        relaxation, separators = self.plugins.relaxation, self.plugins.separators
        while True:
            solution = relaxation.solve(node)
            if isinstance(solution, Verdict) or solution.bound >= self.context.cutoff:
                return solution
            if not (cuts := [cut for each in separators for cut in each.separate(solution)]):
                return solution
            relaxation.add_cuts(solution, cuts)

    def _unsolved(self, node: Any, bound: float) -> Sequence[Any]:
        """The node stays open if time ran out. Else it is split blindly, or keeps its bound."""
        if self.context.must_stop():
            return [replace(node, bound=bound)]
        for rule in self.plugins.rules:
            if (children := rule.branch_unsolved(node, bound)) is not None:
                return children
        self.close(bound)
        return []
