"""What the coordinator needs of an executor besides `submit`: its size, and a way to its tasks."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from bilevel_milp.errors import OptionError
from bilevel_milp.search import tasks

_POLL_SECONDS = 0.25  # Between questions to a Dask scheduler about its workers.
_PARTING_SECONDS = 0.3  # A Dask scheduler that takes longer to hear of the end is not waited for.


def as_executor(given: Any) -> Executor:
    """A `concurrent.futures` executor for one, or for a Dask client."""
    if getattr(given, "asynchronous", False):
        raise OptionError("executor must be a Dask Client that is not asynchronous.")
    if hasattr(given, "get_executor"):  # A Dask client, whose own futures are of another kind.
        return given.get_executor(pure=False)
    if isinstance(given, type) or not hasattr(given, "submit"):
        raise OptionError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {given!r}. "
            "For Dask, pip install 'bilevel-milp[dask]', and pass Client(cluster)."
        )
    return given


class Workers:
    """Those of any executor. A task in another process hears of a point only with its next slice.

    Attributes:
        count: How many tasks run at once; None if the executor does not say.
    """

    def __init__(self, executor: Any) -> None:
        self.executor, self.count = executor, getattr(executor, "_max_workers", None)

    def hear(self, token: str, objective: float) -> None:
        tasks.hear(token, objective)

    def close(self, tokens: list[str]) -> None:
        """Free the jobs' problems. A process that this misses does so by itself before long."""
        processes = self.count if isinstance(self.executor, ProcessPoolExecutor) else 0
        for token in tokens:
            tasks.forget(token)
            for _ in range(processes or 0):
                with suppress(RuntimeError):  # It is broken, or shut down.
                    self.executor.submit(tasks.forget, token)


class DaskWorkers(Workers):
    """A thread of their own talks to the scheduler, which may be slow to answer, or gone."""

    def __init__(self, executor: Any) -> None:
        self.executor, self.count, self._client = executor, 0, executor._client
        self._news, self._ended, self._closed = dict[str, float](), list[str](), threading.Event()
        self._thread = threading.Thread(target=self._talk, daemon=True)
        self._thread.start()

    def hear(self, token: str, objective: float) -> None:
        self._news[token] = objective

    def close(self, tokens: list[str]) -> None:
        self._ended = tokens
        self._closed.set()
        self._thread.join(_PARTING_SECONDS)

    def _talk(self) -> None:
        while not self._closed.is_set():
            try:
                self.count = sum(self._client.nthreads().values())
            except Exception:  # Dask has many kinds for a lost connection.
                self.count = 0
            while self._news:
                self._on_all(tasks.hear, *self._news.popitem())
            self._closed.wait(_POLL_SECONDS)
        for token in self._ended:
            self._on_all(tasks.forget, token)

    def _on_all(self, function: Callable[..., None], *arguments: Any) -> None:
        with suppress(Exception):  # No answer depends on it.
            self._client.run(function, *arguments, on_error="ignore")


def workers_of(executor: Executor) -> Workers:
    is_dask = hasattr(getattr(executor, "_client", None), "nthreads")
    return DaskWorkers(executor) if is_dask else Workers(executor)
