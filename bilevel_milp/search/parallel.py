"""Parallel branch and bound: a coordinator, and a worker process for each further core.

Much of a node's time is spent in Python, where threads would take turns. So each worker searches a
tree of its own, a slice of time at once. Between slices it exchanges the incumbent with the
coordinator, and nodes go to whichever side has run out of good ones. The coordinator's tree counts
the bound of each worker's nodes, and so its own bound is valid at every moment.
"""

import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Settings
from bilevel_milp.search.nodes import Node, Path
from bilevel_milp.search.plugins import Plugins
from bilevel_milp.search.tree import Tree
from bilevel_milp.worker import Processes, WorkerError

SECONDS_ALONE = 0.1
"""Most searches end within this, so no process is started sooner."""
SLICE = 0.02
"""Seconds between exchanges."""

MakePlugins = Callable[[Context], Plugins[Node, Any]]


class Message(NamedTuple):
    """What one side tells the other. `best` is the least bound of the nodes that it keeps.

    The rest is a worker's alone, and it sends a `point` only if that beats the coordinator's.
    """

    objective: float = math.inf
    nodes: Sequence[Node] = ()
    best: float = math.inf
    point: Floats | None = None
    pruned_bound: float = math.inf
    solved: int = 0


def search_in_parallel(tree: Tree[Node], make_plugins: MakePlugins) -> None:
    """Search to the end, on as many cores as are allowed. `make_plugins` must pickle."""
    context = tree.context
    if not (workers := min(context.settings.threads, os.cpu_count() or 1) - 1):
        return tree.search()
    tree.search(pause=lambda: context.seconds() > SECONDS_ALONE)
    if context.is_settled or context.must_stop():
        return None

    with Processes(workers, bare=True) as pool:
        coordinate = partial(_coordinate, tree, make_plugins, pool)
        running = [pool.in_thread(coordinate) for _ in range(workers)]
        while not context.must_stop() and tree.open.wait(SLICE):
            tree.search()
    for trouble in filter(None, (each.result() for each in running if not each.cancelled())):
        warnings.warn(f"The search went on with one core less: {trouble}", stacklevel=1)
    return tree.prove()


def _message(tree: Tree[Node], heard: Message) -> Message:
    """What the other side lacks, by what was last `heard` of it. The nodes count as taken."""
    spared = tree.open.spare(heard.best, tree.context.cutoff)
    return Message(tree.context.objective, [node.portable() for node in spared], tree.open.best())


def _coordinate(tree: Tree[Node], make_plugins: MakePlugins, pool: Processes) -> str | None:
    """Deal with one worker until the pool closes. If it fails, take its work back and say why."""
    context, heard = tree.context, Message()
    held: list[float] = []  # Bounds that count as taken, and cover whatever the worker has.
    try:
        worker = pool.worker()
        worker.call(_prepare, make_plugins.__module__)  # So as to send the latest pseudocosts next.
        settings = replace(context.settings, threads=1, time_limit=None)
        worker.call(_start, make_plugins, settings, context.highs_options)
        while not pool.closed:
            message = _message(tree, heard)
            held += [node.bound for node in message.nodes]
            if not held:
                time.sleep(SLICE / 10)
                continue
            heard = worker.call(_work, message, SLICE)
            if heard.point is not None:
                context.offer(heard.point, heard.objective)
            context.nodes += heard.solved
            tree.close(heard.pruned_bound)
            for node in heard.nodes:
                tree.push(node.bound, node)
            before, held = held, [heard.best] if heard.best < math.inf else []
            tree.open.release(before, instead=held)
            tree.prove()
    except (WorkerError, OSError) as error:
        return None if pool.closed else str(error)
    finally:
        if held:  # The worker's nodes are lost, but the root covers them.
            tree.push(min(held), Node(min(held), Path()))
            tree.open.release(held)
    return None


_tree: Tree[Node]  # In a worker process.


def _prepare(module: str) -> None:
    import_module(module)


def _start(make_plugins: MakePlugins, settings: Settings, highs_options: dict[str, Any]) -> None:
    global _tree
    context = Context(settings)
    context.highs_options = highs_options
    _tree = Tree(context, make_plugins(context))


def _work(heard: Message, seconds: float) -> Message:
    context, later = _tree.context, time.perf_counter() + seconds
    before = context.nodes
    context.seek_below(min(heard.objective, context.objective))
    for node in heard.nodes:
        _tree.push(node.bound, node)
    _tree.search(pause=lambda: time.perf_counter() > later)
    message = _message(_tree, heard)
    _tree.open.release(node.bound for node in message.nodes)
    point = context.incumbent if context.objective < heard.objective else None
    solved, pruned = context.nodes - before, _tree.open.pruned_bound
    return message._replace(point=point, pruned_bound=pruned, solved=solved)
