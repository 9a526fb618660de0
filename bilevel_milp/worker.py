"""A fresh Python process behind a pair of pipes.

`multiprocessing` either forks, which is unsafe beside a notebook's or a solver's threads, or runs
the user's script again, which needs an `if __name__ == "__main__"` guard. This does neither.
"""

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
from pathlib import Path
from typing import IO, Any, cast

# Before anything can print, the worker keeps standard output for its answers. Ctrl-C reaches it
# too, but is for the parent to act on. Requests move off standard input, because on Windows a
# pending read there blocks the import of NumPy and SciPy.
_START = """
import os, signal, sys, types
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
requests = os.fdopen(os.dup(0), "rb")
with open(os.devnull, "rb") as nothing:
    os.dup2(nothing.fileno(), 0)
folder, *sys.path[:] = sys.argv[1:]
if folder:  # An empty package stands in for ours, whose __init__ imports Pyomo and pandas.
    sys.modules["bilevel_milp"] = package = types.ModuleType("bilevel_milp")
    package.__path__ = [folder]
from bilevel_milp.worker import serve
serve(requests, answers)
"""


class WorkerError(RuntimeError):
    """A worker gave no answer."""


class Worker:
    """One thread makes the calls, and any thread may `kill`."""

    def __init__(self, bare: bool = False) -> None:
        """A `bare` one imports only the modules that its calls need, and so starts sooner."""
        folder = str(Path(__file__).parent) if bare else ""
        command = [sys.executable, "-P", "-c", _START, folder, *map(str, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)` from the worker. All of these must pickle."""
        request, process = pickle.dumps((function, arguments)), self._process
        try:
            _send(request, cast(IO[bytes], process.stdin))
            answer, failure = pickle.load(cast(IO[bytes], process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            process.kill()
            raise WorkerError(f"the worker process died with exit code {process.wait()}") from None
        if failure:
            raise WorkerError(failure)
        return answer

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        """A call that is running fails."""
        self._process.kill()

    def close(self) -> None:
        """Kill it and free its pipes, once no call is running."""
        with suppress(OSError), self._process:
            self.kill()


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
            function, arguments = pickle.loads(waiting.get())
            reply = function(*arguments), None
        except Exception as error:
            reply = None, f"{type(error).__name__}: {error}"
        sys.stdout.flush()
        _send(reply, answers)


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class Processes(ThreadPoolExecutor):
    """Each thread hands its calls to a worker of its own. `shutdown` ends running calls.

    Unlike in a `ProcessPoolExecutor`, a worker that dies fails only the call that it had.
    """

    def __init__(self, jobs: int, bare: bool = False) -> None:
        super().__init__(jobs)
        self._workers: dict[int, Worker] = {}
        self._lock, self._bare, self.closed = threading.Lock(), bare, False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(lambda: self.worker().call(partial(fn, *args, **kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self.closed = True
            for worker in self._workers.values():
                worker.kill()
        super().shutdown(cancel_futures=True)
        while self._workers:
            self._workers.popitem()[1].close()

    def worker(self) -> Worker:
        thread = threading.get_ident()
        with self._lock:
            if self.closed:
                raise WorkerError("the workers have been shut down")
            if thread in self._workers and not self._workers[thread].is_alive():
                self._workers.pop(thread).close()
            if thread not in self._workers:
                self._workers[thread] = Worker(self._bare)
            return self._workers[thread]
