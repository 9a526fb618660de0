"""How long a task of a tree runs, and how many nodes it is sent.

Each task costs a scheduler some milliseconds, and its nodes their tableaus, so long tasks are
cheaper. But until a task ends, no other worker can have any of its nodes.
"""

SHORTEST, LONGEST = 0.03, 1.0
"""Seconds, for a few workers."""
TASK_SECONDS = 0.008
"""About what a task takes of Dask's scheduler and client."""
_LEAST_LOAD = 0.25  # With many workers, tasks grow until the scheduler is this busy.
_SHARE = 0.2  # Of the time that each worker has searched so far.
_BACKLOGS = 2.0  # Of the time that the open nodes alone would take all workers.
_SENT = 0.5  # Of the nodes that a task will solve. The others are their children.


class Slices:
    """`nodes` counts those that tasks have solved."""

    def __init__(self) -> None:
        self.nodes, self._seconds = 0, 0.0

    def record(self, nodes: int, seconds: float) -> None:
        self.nodes, self._seconds = self.nodes + nodes, self._seconds + seconds

    def seconds(self, open_nodes: int, workers: int) -> float:
        """Short while a search is young, and whenever its open nodes are few."""
        backlog = open_nodes * self._seconds / max(self.nodes, 1)
        wanted = min(_BACKLOGS * backlog, _SHARE * self._seconds) / workers
        one_round = TASK_SECONDS * min(open_nodes, workers)
        return min(max(wanted, SHORTEST, one_round), max(LONGEST, one_round / _LEAST_LOAD))

    def nodes_for(self, seconds: float) -> float:
        return _SENT * seconds * self.nodes / self._seconds if self._seconds else 1.0
