"""The coordinator: it keeps each worker of an executor busy with one task of some job.

A task holds all that it needs but the problem, and hands back all that it leaves undone. So any
worker may run it, and one that fails, is lost or is overdue is simply put back.
"""

import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from dataclasses import replace
from functools import cache
from typing import Any

from bilevel_milp.search import tasks
from bilevel_milp.search.executors import Workers
from bilevel_milp.search.jobs import Job, Task

PATIENCE = 20.0
"""Seconds after which a task is overdue, unless others have taken nearly as long."""
_MOST_FAILURES = 4  # In a row, beyond one for each worker. Then the executor is given up.
_RETURN_SECONDS = 0.1  # The last tasks end this long before the deadline.


class Coordinator:
    """Whoever calls `step` now and then drives it.

    Attributes:
        ready: How many workers take tasks.
        served: How many tasks came back.
        trouble: Why the last failed task did.
        has_given_up: Whether so many have failed that no more are sent.
        stirred: Set whenever a task ends.
    """

    def __init__(
        self, workers: Workers, jobs: Sequence[Job], clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._workers, self._clock, self._brief = workers, clock, cache(_brief)
        self._deadline = clock() + jobs[0].context.seconds_left()
        self._tokens = {job: uuid.uuid4().hex for job in jobs}
        self._told, self._spent = dict.fromkeys(jobs, math.inf), dict.fromkeys(jobs, 0.0)
        self._running: dict[Future[Any], tuple[Job, Task | None, float]] = {}
        self._names, self._greeted, self._failures = set[tasks.Name](), 0, 0
        self._patience, self.stirred = PATIENCE, threading.Event()
        self.ready, self.served, self.trouble, self.has_given_up = 0, 0, "", False

    def step(self) -> None:
        """Take in what has come back, pass better points on, and fill the free workers."""
        self._collect()
        count = len(self._names) + 1 if self._workers.count is None else self._workers.count
        if self._failures >= count + _MOST_FAILURES:
            self.has_given_up, count = self.has_given_up or count > 0, 0
        due = self._clock() - self._patience
        for future, (job, task, sent) in self._running.items():
            if task and (sent < due or not count):
                job.put_back(task)
                self._running[future] = job, None, sent
                self._patience = max(self._patience, 2 * (self._clock() - sent))
        for job, token in self._tokens.items():
            if job.context.objective < self._told[job]:
                self._told[job] = job.context.objective
                self._workers.hear(token, self._told[job])
        while (free := count - len(self._running)) > 0 and self._send_next(free, count):
            pass
        self.ready = max(count - sum(not task for _, task, _ in self._running.values()), 0)

    def close(self) -> None:
        self._collect()
        for future, (job, task, _) in self._running.items():
            future.cancel()
            if task:
                job.put_back(task)
        self._workers.close(list(self._tokens.values()))

    def _send_next(self, free: int, count: int) -> bool:
        """A new worker first gets the problem alone, as it may take seconds to start."""
        jobs = sorted(self._spent, key=self._spent.__getitem__)
        if self._greeted < count:
            self._greeted += 1
            self._send(jobs[0], None, with_brief=True)
            return True
        seconds = self._deadline - self._clock() - _RETURN_SECONDS
        for job in jobs if seconds > 0 else ():
            if task := job.next_task(free, count, seconds):
                self._send(job, task)
                return True
        return False

    def _send(self, job: Job, task: Task | None, with_brief: bool = False) -> None:
        future: Future[Any] = Future()
        request, limit = pickle.dumps(task.request) if task else b"", self._deadline - self._clock()
        try:
            arguments = self._tokens[job], self._brief(job) if with_brief else None, request, limit
            future = self._workers.executor.submit(tasks.run, *arguments)
        except Exception as error:
            future.set_exception(error)
        self._running[future] = job, task, self._clock()
        future.add_done_callback(lambda _: self.stirred.set())

    def _collect(self) -> None:
        for future in [future for future in self._running if future.done()]:
            job, task, sent = self._running.pop(future)
            if error := CancelledError() if future.cancelled() else future.exception():
                self._failures += 1
                self.trouble = f"{type(error).__name__}: {error}"
                if task:
                    job.put_back(task)
                continue
            (name, reply), seconds = future.result(), self._clock() - sent
            self._names.add(name)
            if task and reply is None:
                self._send(job, task, with_brief=True)
            elif task:
                job.finish(task, pickle.loads(reply))
                self._spent[job] += seconds / job.share
                self._patience = max(self._patience, 4 * seconds)
                self._failures, self.served = 0, self.served + 1


def _brief(job: Job) -> bytes:
    settings = replace(job.context.settings, threads=1, time_limit=None)
    return pickle.dumps(tasks.Brief(job.make_server, settings, job.context.highs_options))
