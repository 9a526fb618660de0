"""What runs on a worker: a task of some job, whose problem the worker keeps between tasks.

Each thread that runs tasks has a *server* of its own, with its LPs and all that it has learnt.
Requests and replies travel as bytes, so that no executor looks inside them or shares them.
"""

import os
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bilevel_milp.engine import Context, Reduced, Settings
from bilevel_milp.engine.allocator import reusing_memory
from bilevel_milp.engine.blas import one_blas_thread
from bilevel_milp.versions import version_of

Server = Callable[[Any], Any]
"""From a request to its reply."""
Name = tuple[int, int]
"""A process and a thread."""

_KEPT_SECONDS = 120.0  # A job that is silent for so long has ended without a word.


class Brief(NamedTuple):
    """All that a worker must know of a job."""

    make_server: Callable[[Context], Server]
    settings: Settings
    highs_options: dict[str, Any]
    version: str = version_of("bilevel-milp")


@dataclass
class _Job:
    brief: bytes
    servers: dict[Name, tuple[Context, Server]] = field(default_factory=dict)
    running: set[Name] = field(default_factory=set)
    last_used: float = field(default_factory=time.monotonic)
    ended: threading.Event = field(default_factory=threading.Event)


_jobs: dict[str, _Job] = {}


def own_name() -> Name:
    return os.getpid(), threading.get_ident()


def run(token: str, brief: bytes | None, request: bytes, limit: float) -> tuple[Name, bytes | None]:
    """Who got the request, and the reply; None if this worker has not had the `brief`.

    An empty request only prepares the worker. `limit` is the seconds that the solve has left.
    """
    name = own_name()
    if brief is not None and _jobs.setdefault(token, new := _Job(brief)) is new:
        threading.Thread(target=_expire, args=[token, new], daemon=True).start()
    if (job := _jobs.get(token)) is None:
        return name, None
    job.running.add(name)
    try:
        with one_blas_thread(), reusing_memory():
            context, server = job.servers[name] = job.servers.get(name) or _server(job.brief)
            with context.allowing(limit):
                return name, pickle.dumps(server(pickle.loads(request))) if request else b""
    except BaseException:
        job.servers.pop(name, None)  # It may have been left half-way through a node.
        raise
    finally:
        job.last_used = time.monotonic()
        job.running.remove(name)


def hear(token: str, objective: float) -> None:
    """Tell the job's running tasks of a better point."""
    for context, _ in list(job.servers.values()) if (job := _jobs.get(token)) else ():
        context.hear_of(objective)


def forget(token: str) -> None:
    """Stop the job's running tasks, and free its problem."""
    if job := _jobs.pop(token, None):
        job.ended.set()
        for context, _ in list(job.servers.values()):
            context.interrupted = True


def _server(pickled: bytes) -> tuple[Context, Server]:
    brief: Brief = pickle.loads(pickled)
    if brief.version != (own := version_of("bilevel-milp")):
        raise RuntimeError(f"a worker has bilevel-milp {own}, not {brief.version}")
    # What a worker proves holds only for its own nodes.
    context = Context(brief.settings).through(Reduced([], relation="restriction"))
    context.highs_options = brief.highs_options
    return context, brief.make_server(context)


def _expire(token: str, job: _Job) -> None:
    while not job.ended.wait(_KEPT_SECONDS):
        if not job.running and time.monotonic() > job.last_used + _KEPT_SECONDS:
            forget(token)
