"""A solve that waits for its worker. It has a module, so that another process can import it."""

import os
import threading

import pytest

import bilevel_milp as bm
from bilevel_milp.search import parallel
from bilevel_milp.worker import Worker


def solve_with_a_worker(problem):
    """The result, and whether a worker searched some of the tree."""
    called, joined = threading.Event(), threading.Event()
    call, must_stop = Worker.call, bm.Context.must_stop

    def recorded(worker, function, *arguments):
        called.set()
        answer = call(worker, function, *arguments)
        if function is parallel._work:
            joined.set()
        return answer

    def slowly(context):
        if called.is_set() and threading.current_thread() is threading.main_thread():
            joined.wait(0.2)
        return must_stop(context)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 2)
        patch.setattr(parallel, "SECONDS_ALONE", 0)
        patch.setattr(Worker, "call", recorded)
        patch.setattr(bm.Context, "must_stop", slowly)
        return bm.solve(problem, "sos1", threads=2), joined.is_set()
