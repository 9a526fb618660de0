"""An executor of worker processes, for notebooks and for scripts without a guard.

Unlike in a `ProcessPoolExecutor`, a worker that dies fails only the call that it had.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from bilevel_milp.worker import Worker, WorkerError


class Processes(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own. `shutdown` ends running calls."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._workers: dict[int, Worker] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(lambda: self._worker().call(partial(fn, *args, **kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        while self._workers:
            self._workers.popitem()[1].close()

    def _worker(self) -> Worker:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise WorkerError("the workers have been shut down")
            if thread in self._workers and not self._workers[thread].is_alive():
                self._workers.pop(thread).close()
            if thread not in self._workers:
                self._workers[thread] = Worker()
            return self._workers[thread]
