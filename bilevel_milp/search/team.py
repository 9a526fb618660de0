"""Who works on a long search: the workers of `executor`, or processes of our own for `threads`.

Much of a node's time is spent in Python, where threads would take turns. So each further core has
a process. The coordinator runs in a thread, and leaves this one free to search or to look for
points.
"""

import os
import threading
import warnings
from contextlib import ExitStack
from typing import Self

from bilevel_milp.engine import Context
from bilevel_milp.search.executors import workers_of
from bilevel_milp.search.jobs import Job
from bilevel_milp.search.parallel import Coordinator
from bilevel_milp.worker import Processes

SECONDS_ALONE = 0.1
"""Most searches end within this, so no worker is called sooner."""
_TICK = 0.02  # Seconds between two looks at the jobs, if no task ends sooner.


class Team:
    """Within its `with` block, workers take tasks of the jobs. It may have no workers at all."""

    def __init__(self, context: Context, *jobs: Job) -> None:
        self._context, self._jobs, self._stack = context, jobs, ExitStack()
        self._cores = min(context.settings.threads, os.cpu_count() or 1)
        self.has_workers = context.executor is not None or self._cores > 1
        self._coordinator: Coordinator | None = None
        self._has_warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        for job in self._jobs:
            job.count_nodes()

    def needs_help(self) -> bool:
        """Whether this process should search. Once it is time, this starts the workers."""
        if self._coordinator is None:
            if self.has_workers and self._context.seconds() > SECONDS_ALONE:
                self._start()
            return True
        if self._coordinator.has_given_up:  # The solve may have hours to go.
            self._warn("A task failed each time, so this process searches alone", self._coordinator)
        return self._cores > 1 or not self._coordinator.ready

    def wait(self) -> None:
        """For a moment, or until a task has come back."""
        if self._coordinator is not None:
            self._stepped.wait(5 * _TICK)
            self._stepped.clear()
            if self._error:
                raise self._error
        self._context.tick()

    def _start(self) -> None:
        executor = self._context.executor
        if executor is None:
            executor = self._stack.enter_context(Processes(self._cores - 1, bare=True))
        self._stack.enter_context(self._context.until_settled())
        self._coordinator = coordinator = Coordinator(workers_of(executor), self._jobs)
        self._stepped, self._over = threading.Event(), False
        self._error: Exception | None = None
        coordinator.step()  # A pool may fork now, which is safest while no other thread searches.
        thread = threading.Thread(target=self._coordinate, args=[coordinator], daemon=True)
        thread.start()
        self._stack.callback(self._stop, coordinator, thread)

    def _coordinate(self, coordinator: Coordinator) -> None:
        try:
            while not self._over:
                served = coordinator.served
                coordinator.step()
                if coordinator.served > served:
                    self._stepped.set()
                coordinator.stirred.wait(_TICK)
                coordinator.stirred.clear()
        except Exception as error:
            self._error = error

    def _stop(self, coordinator: Coordinator, thread: threading.Thread) -> None:
        self._over = True
        coordinator.stirred.set()
        thread.join()
        coordinator.close()
        self._context.count_tasks(coordinator.served)
        if self._error:
            raise self._error
        if coordinator.trouble:
            self._warn("A task failed on a worker, and its work was put back", coordinator)

    def _warn(self, what: str, coordinator: Coordinator) -> None:
        if not (self._has_warned or self._context.interrupted):
            self._has_warned = True
            warnings.warn(f"{what}: {coordinator.trouble}", stacklevel=1)
