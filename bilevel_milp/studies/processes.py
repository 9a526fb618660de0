"""An executor of worker processes that needs no `if __name__ == "__main__"` guard.

`ProcessPoolExecutor` either forks, which is unsafe beside a notebook's or a solver's threads, or
runs the user's script again. It also fails every call once a worker dies. Here each worker is a
fresh interpreter behind a pair of pipes, and one that dies fails only the call that it had.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any, cast

# Before anything can print, the worker keeps standard output for its answers. Ctrl-C reaches it
# too, but is for the parent to act on.
_START = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve(sys.stdin.buffer, answers)
"""


class WorkerError(RuntimeError):
    """A worker gave no answer."""


class Processes(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own. `shutdown` ends running calls."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        while self._workers:
            _bury(self._workers.popitem()[1])

    def _call(self, call: Callable[[], Any]) -> Any:
        request, worker = pickle.dumps(call), self._worker()
        try:
            _send(request, cast(IO[bytes], worker.stdin))
            answer, failure = pickle.load(cast(IO[bytes], worker.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            worker.kill()
            raise WorkerError(f"the worker process died with exit code {worker.wait()}") from None
        if failure:
            raise WorkerError(failure)
        return answer

    def _worker(self) -> subprocess.Popen[bytes]:
        thread, pipe = threading.get_ident(), subprocess.PIPE
        with self._lock:
            if self._closed:
                raise WorkerError("the workers have been shut down")
            if thread in self._workers and self._workers[thread].poll() is not None:
                _bury(self._workers.pop(thread))
            if thread not in self._workers:
                command = [sys.executable, "-c", _START, *map(str, sys.path)]
                self._workers[thread] = subprocess.Popen(command, stdin=pipe, stdout=pipe)
            return self._workers[thread]


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    """A worker's life. It ends with its parent, even in the middle of a call."""
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    reply: tuple[Any, str | None]
    while True:
        try:
            reply = pickle.loads(waiting.get())(), None
        except Exception as error:
            reply = None, f"{type(error).__name__}: {error}"
        sys.stdout.flush()
        _send(reply, answers)


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _bury(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:  # Leaving closes the pipes and waits.
        pass
