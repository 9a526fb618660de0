"""A tree that outlives this process: workers search parts of it, and a ledger keeps its nodes.

Nodes that are with a worker stay taken in this tree's queue until the reply is in. So its bound,
and its entry in the ledger, are valid at every moment.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bilevel_milp.engine import Context
from bilevel_milp.search.jobs import Job, Task
from bilevel_milp.search.plain import fingerprint
from bilevel_milp.search.plugins import Heuristic
from bilevel_milp.search.queue import Bundle, size_of
from bilevel_milp.search.slices import Slices
from bilevel_milp.search.subtrees import Recipe, Reply, Request, Subtrees
from bilevel_milp.search.team import Team
from bilevel_milp.search.tree import Tree

_SAVED_BUNDLES = 200


class SharedTree(Job):
    """`tree` has no node yet. It starts from the ledger's, or else from its root.

    Args:
        context: The one that `recipe` makes the same tree from. Points travel in its terms.
        identity: Plain data that decide what a node means, and which points are feasible.
        heuristics: Those of the tree's that the recipe lacks. They are called here for each node
            that a worker solves, and so must not need the node's solution.

    Attributes:
        work: The `Context.work` that has gone into this tree, in any process.
    """

    def __init__(
        self,
        tree: Tree[Any],
        context: Context,
        recipe: Recipe,
        identity: Any,
        heuristics: tuple[Heuristic[Any], ...] = (),
    ) -> None:
        self.tree, self.context, self.make_server = tree, context, partial(Subtrees, recipe)
        self._heuristics, self._slices, self.is_resumed = heuristics, Slices(), False
        self._work_here = self._work_there = 0.0
        self._counted = self._lent = 0
        if ledger := context.ledger:
            self.is_resumed = self._resume(ledger.get(key := f"tree {fingerprint(identity)}"))
            ledger.resumed.setdefault(key, self.is_resumed)
        if not self.is_resumed:
            tree.rooted()
        if ledger:
            ledger.keep(key, self._entry)

    @property
    def work(self) -> float:
        return self._work_here + self._work_there

    @property
    def is_open(self) -> bool:
        """Whether some node, here or on a worker, may still hold a better point."""
        return self.tree.open.least() < self.tree.context.cutoff

    def search(
        self, team: Team, nodes: float = math.inf, pause: Callable[[], bool] = lambda: False
    ) -> None:
        """As `Tree.search`, with a team that has this job."""
        context, tree, last = self.context, self.tree, self.context.nodes + nodes

        def pauses() -> bool:
            self._work_here = context.work - before
            return pause() or self._counted < self._slices.nodes or not team.needs_help()

        while True:
            if team.needs_help() and tree.open.size:
                before = context.work - self._work_here
                tree.search(last - context.nodes, pauses)
            elif self.is_open:
                team.wait()
            for heuristic in self._heuristics * self.count_nodes():
                heuristic.improve(object())
            if not self.is_open or context.must_stop() or context.nodes >= last or pause():
                return tree.prove()

    def finish_search(self, pause: Callable[[], bool] = lambda: False) -> None:
        """Search to the end, on as many workers as there are."""
        with Team(self.context, self) as team:
            self.search(team, pause=pause)

    def count_nodes(self) -> int:
        new = self._slices.nodes - self._counted
        self.context.nodes, self._counted = self.context.nodes + new, self._counted + new
        return new

    def next_task(self, free: int, workers: int, most_seconds: float) -> Task | None:
        """The best nodes: about as many as it will get to, but no more than a fair share."""
        tree, is_full = self.tree, self.tree.open.size >= self.tree.open.capacity
        seconds = min(self._slices.seconds(tree.open.size + self._lent, workers), most_seconds)
        wanted = min(self._slices.nodes_for(seconds), tree.open.size / (free + 1))
        taken, size = list[tuple[float, Any]](), 0
        while (not taken or size < wanted) and (entry := tree.open.take(tree.context.cutoff)):
            taken.append(entry)
            size += size_of(entry[1])
        if not taken:
            return None
        self._lent += size
        bundles = tree.bundles_of([node for _, node in taken], size, hints=True)
        request = Request(bundles, self.context.objective, tree.plugins.lessons(), seconds, is_full)
        return Task(request, taken)

    def finish(self, task: Task, reply: Reply) -> None:
        if reply.point is not None:
            self.context.offer(reply.point, reply.objective)
        self.tree.plugins.adopt(reply.lessons)
        self.tree.close(reply.pruned_bound)
        self._slices.record(reply.nodes, reply.seconds)
        self._work_there += reply.work
        self._replace(task, reply.bundles)
        self.tree.prove()

    def put_back(self, task: Task) -> None:
        self._replace(task, [node for _, node in task.taken])

    def _replace(self, task: Task, nodes: Sequence[Any]) -> None:
        for node in reversed(nodes):
            self.tree.push(node.bound, node)
        self.tree.open.release(task.taken)
        self._lent -= sum(size_of(node) for _, node in task.taken)

    def _entry(self) -> dict[str, Any]:
        """No point outside the bundles is below `closed`, whatever a later run's gap or point."""
        bundles, pruned_bound = self.tree.bundled(_SAVED_BUNDLES, hints=False)
        context = self.tree.context
        return {
            "bundles": [(each.bound, each.size, each.data) for each in bundles],
            "closed": min(pruned_bound, context.objective),
            "cutoff": context.cutoff,
            "lessons": self.tree.plugins.lessons(),
        }

    def _resume(self, entry: dict[str, Any] | None) -> bool:
        """Not if the nodes that were pruned then would not be now, as under a narrower gap."""
        tree = self.tree
        if entry is None or max(entry["closed"], entry["cutoff"]) < tree.context.cutoff:
            return False
        tree.plugins.adopt(entry["lessons"])
        tree.close(entry["closed"])
        for bound, size, data in reversed(entry["bundles"]):
            tree.push(bound, Bundle(bound, size, data))
        tree.prove()
        return True
