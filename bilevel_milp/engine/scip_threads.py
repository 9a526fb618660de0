"""The threads that SCIP runs on.

SCIP's automatic differentiation numbers each thread that ever calls it, and the process crashes at
the 65th. So a thread that may be short-lived hands its solve to one of a few that never end.
"""

import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
_MOST = 32  # The rest are left to the user's own calls of SCIP.


class _Lasting(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="SCIP", daemon=True)
        self.calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()

    def run(self) -> None:
        while True:
            _answer(*self.calls.get())


def _answer(call: Callable[[], T], future: Future[T]) -> None:
    try:
        future.set_result(call())
    except BaseException as error:
        future.set_exception(error)


@cache
def _idle(process: int) -> queue.LifoQueue[_Lasting]:
    """Each process has its own, as threads do not survive a fork. They start on first use."""
    idle: queue.LifoQueue[_Lasting] = queue.LifoQueue()
    for _ in range(_MOST):
        idle.put(_Lasting())
    return idle


def on_lasting_thread(call: Callable[[], T]) -> T:
    """Return `call()`, from a thread that lives as long as the process."""
    current = threading.current_thread()
    if current is threading.main_thread() or isinstance(current, _Lasting):
        return call()
    idle, future = _idle(os.getpid()), Future[T]()
    thread = idle.get()
    try:
        if not thread.is_alive():
            thread.start()
        thread.calls.put((call, future))
        return future.result()
    finally:
        idle.put(thread)
