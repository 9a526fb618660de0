"""A tree that outlives this process: workers search parts of it, and a ledger keeps its nodes.

Nodes that are with a worker stay taken in this tree's queue until the reply is in. So its bound,
and its entry in the ledger, are valid at every moment.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from bilevel_milp.engine import Context
from bilevel_milp.search.jobs import Job, Task
from bilevel_milp.search.plain import fingerprint
from bilevel_milp.search.queue import Bundle, size_of
from bilevel_milp.search.subtrees import Recipe, Reply, Request, Subtrees
from bilevel_milp.search.team import Team
from bilevel_milp.search.tree import Tree

SLICE = 0.25
"""The seconds of a task while there are nodes to spare."""
_SLICE_A_WORKER = 0.015  # Or this many for each worker, which keeps a scheduler's load down.
_SHORTEST = 1 / 8  # Of that slice, for a task while other workers wait for nodes.
_SENT = 0.5  # Of the nodes that a task will solve. The others are their children.
_SAVED_BUNDLES = 200


class SharedTree(Job):
    """`tree` has no node yet. It starts from the ledger's, or else from its root.

    Args:
        context: The one that `recipe` makes the same tree from. Points travel in its terms.
        identity: Plain data that decide what a node means, and which points are feasible.
        for_each_node: Called here for each node that a worker has solved.

    Attributes:
        work: The `Context.work` that has gone into this tree, in any process.
    """

    def __init__(
        self,
        tree: Tree[Any],
        context: Context,
        recipe: Recipe,
        identity: Any,
        for_each_node: Callable[[], None] = lambda: None,
    ) -> None:
        self.tree, self.context, self.make_server = tree, context, partial(Subtrees, recipe)
        self._for_each_node, self._work_here, self._work_there = for_each_node, 0.0, 0.0
        self._solved = self._counted = self._lent = 0
        self._seconds, self.is_resumed = 0.0, False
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
            return pause() or self._counted < self._solved or not team.needs_help()

        while True:
            if team.needs_help() and tree.open.size:
                before = context.work - self._work_here
                tree.search(last - context.nodes, pauses)
            elif self.is_open:
                team.wait()
            for _ in range(self._solved - self._counted):
                context.nodes, self._counted = context.nodes + 1, self._counted + 1
                self._for_each_node()
            if not self.is_open or context.must_stop() or context.nodes >= last or pause():
                return tree.prove()

    def finish_search(self, pause: Callable[[], bool] = lambda: False) -> None:
        """Search to the end, on as many workers as there are."""
        with Team(self.context, self) as team:
            self.search(team, pause=pause)

    def next_task(self, free: int, workers: int, most_seconds: float) -> Task | None:
        """The best nodes: about as many as it will get to, but no more than a fair share."""
        tree, longest = self.tree, max(SLICE, _SLICE_A_WORKER * workers)
        each = self._seconds / self._solved if self._solved else longest
        backlog = each * (tree.open.size + self._lent) / workers
        seconds = min(
            max(2 * backlog if self._solved else 0, _SHORTEST * longest), longest, most_seconds
        )
        wanted = min(_SENT * seconds / each, tree.open.size / (free + 1))
        taken, size = list[tuple[float, Any]](), 0
        while (not taken or size < wanted) and (entry := tree.open.take(tree.context.cutoff, True)):
            taken.append(entry)
            size += size_of(entry[1])
        if not taken:
            return None
        self._lent += size
        bundles = tree.bundles_of([node for _, node in taken], size, hints=True)
        is_full, lessons = tree.open.size >= tree.open.capacity, tree.plugins.lessons()
        return Task(Request(bundles, self.context.objective, lessons, seconds, is_full), taken)

    def finish(self, task: Task, reply: Reply) -> None:
        if reply.point is not None:
            self.context.offer(reply.point, reply.objective)
        self.tree.plugins.adopt(reply.lessons)
        self.tree.close(reply.pruned_bound)
        self._seconds, self._work_there = (
            self._seconds + reply.seconds,
            self._work_there + reply.work,
        )
        self._solved += reply.nodes
        self._replace(task, reply.bundles)
        self.tree.prove()

    def put_back(self, task: Task) -> None:
        self._replace(task, [node for _, node in task.taken])

    def _replace(self, task: Task, nodes: Any) -> None:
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
