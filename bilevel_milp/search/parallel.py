"""Parallel branch and bound: a coordinator, and a worker process for each further core.

Much of a node's time is spent in Python, where threads would take turns. So each worker searches a
tree of its own, a slice of time at once. Between slices it exchanges the incumbent with the
coordinator, and nodes go to whichever side has run out of good ones. The coordinator's tree counts
the bound of each worker's nodes, and so its own bound is valid at every moment.
"""

from __future__ import annotations

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.settings import Settings
from bilevel_milp.search.nodes import Node, Path
from bilevel_milp.search.plugins import Plugins
from bilevel_milp.search.tree import Tree
from bilevel_milp.worker import Worker, WorkerError

SECONDS_ALONE = 0.1
"""Most searches end within this, so no process is started sooner."""
SLICE = 0.02
"""Seconds between exchanges."""

MakePlugins = Callable[[Context], Plugins[Node, Any]]


class Message(NamedTuple):
    """What one side tells the other. `best` is the least bound of the nodes that it keeps."""

    objective: float = math.inf
    nodes: Sequence[Node] = ()
    best: float = math.inf


class Report(NamedTuple):
    """A worker's answer. It has a `point` only if that beats the coordinator's."""

    message: Message
    point: Floats | None
    pruned_bound: float
    solved: int


def search_in_parallel(tree: Tree[Node], make_plugins: MakePlugins) -> None:
    """Search to the end, on as many cores as are allowed. `make_plugins` must pickle."""
    context = tree.context
    if not (workers := min(context.settings.threads, os.cpu_count() or 1) - 1):
        return tree.search()
    tree.search(pause=lambda: context.seconds() > SECONDS_ALONE)
    if context.is_settled or context.must_stop():
        return None

    coordinators = [_Coordinator(tree, make_plugins) for _ in range(workers)]
    with ThreadPoolExecutor(workers) as pool:
        try:
            running = [pool.submit(coordinator.run) for coordinator in coordinators]
            while not context.must_stop() and tree.open.wait(SLICE):
                tree.search()
        finally:
            for coordinator in coordinators:
                coordinator.stop()
    for trouble in filter(None, (each.result() for each in running)):
        warnings.warn(f"The search went on with one core less: {trouble}", stacklevel=1)
    return tree.prove()


def _message(tree: Tree[Node], heard: Message) -> Message:
    """What the other side lacks, by what was last `heard` of it. The nodes count as taken."""
    spared = tree.open.spare(heard.best, tree.context.cutoff)
    return Message(tree.context.objective, [node.portable() for node in spared], tree.open.best())


class _Coordinator:
    """The thread that deals with one worker."""

    def __init__(self, tree: Tree[Node], make_plugins: MakePlugins) -> None:
        self._tree, self._make_plugins = tree, make_plugins
        self._worker: Worker | None = None
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._held: list[float] = []
        """Bounds that count as taken in the tree, and cover whatever the worker has."""

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            if self._worker is not None:
                self._worker.kill()

    def run(self) -> str | None:
        """Exchange until stopped. If the worker fails, take its work back and say why."""
        try:
            with self._lock:
                self._worker = Worker(bare=True)
            self._exchange(self._worker)
        except (WorkerError, OSError) as error:
            return None if self._stopped.is_set() else str(error)
        finally:
            if self._held:  # The worker's nodes are lost, but the root covers them.
                self._take_back(Message(nodes=[Node(min(self._held), Path())]))
            if self._worker is not None:
                self._worker.close()
        return None

    def _exchange(self, worker: Worker) -> None:
        tree, context, heard = self._tree, self._tree.context, Message()
        if not self._stopped.is_set():
            # Wait for the imports first, so as to send the latest pseudocosts.
            worker.call(_prepare, self._make_plugins.__module__)
            settings = replace(context.settings, threads=1, time_limit=None)
            worker.call(_start, self._make_plugins, settings, context.highs_options)
        while not self._stopped.is_set():
            message = _message(tree, heard)
            self._held += [node.bound for node in message.nodes]
            if not self._held:
                self._stopped.wait(SLICE / 10)
                continue
            heard, point, pruned_bound, solved = worker.call(_work, message, SLICE)
            if point is not None:
                context.offer(point, heard.objective)
            context.nodes += solved
            tree.close(pruned_bound)
            self._take_back(heard)
            tree.prove()

    def _take_back(self, heard: Message) -> None:
        for node in heard.nodes:
            self._tree.push(node.bound, node)
        held, self._held = self._held, [heard.best] if heard.best < math.inf else []
        self._tree.open.release(held, instead=self._held)


_tree: Tree[Node]  # In a worker process.


def _prepare(module: str) -> None:
    import_module(module)


def _start(make_plugins: MakePlugins, settings: Settings, highs_options: dict[str, Any]) -> None:
    global _tree
    context = Context(settings)
    context.highs_options = highs_options
    _tree = Tree(context, make_plugins(context))


def _work(heard: Message, seconds: float) -> Report:
    context, later = _tree.context, time.perf_counter() + seconds
    before = context.nodes
    context.seek_below(min(heard.objective, context.objective))
    for node in heard.nodes:
        _tree.push(node.bound, node)
    _tree.search(pause=lambda: time.perf_counter() > later)
    message = _message(_tree, heard)
    _tree.open.release(node.bound for node in message.nodes)
    point = context.incumbent if context.objective < heard.objective else None
    return Report(message, point, _tree.open.pruned_bound, context.nodes - before)
