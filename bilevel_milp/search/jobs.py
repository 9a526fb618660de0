"""What the coordinator hands out. There are two kinds of job: a tree, and independent parts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from bilevel_milp.engine import Context
from bilevel_milp.search.tasks import Server


class Task(NamedTuple):
    """The `request` goes to a worker. What was `taken` for it stays here, in case it is lost."""

    request: Any
    taken: Any


class Job(ABC):
    """The coordinator calls its methods from a thread of its own.

    Attributes:
        make_server: On a worker, this makes what answers the requests. It must pickle.
        share: Its part of the workers' time, beside other jobs.
    """

    context: Context
    make_server: Callable[[Context], Server]
    share = 1.0

    @abstractmethod
    def next_task(self, free: int, workers: int, most_seconds: float) -> Task | None:
        """One for the first of the `free` workers, if there is any work to hand out."""

    @abstractmethod
    def finish(self, task: Task, reply: Any) -> None:
        """Take in what the task has found, and what it has left."""

    @abstractmethod
    def put_back(self, task: Task) -> None:
        """None of the task's work counts as done."""

    @abstractmethod
    def count_nodes(self) -> int:
        """Give the context the nodes that tasks have solved of late, and say how many.

        This alone is for the solve's own thread.
        """
