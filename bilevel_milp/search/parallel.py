"""One search on several cores.

Much of a node's time is spent in Python, where threads take turns, so each further core gets a
process. A *guest* there searches a frontier of its own, a slice of time at once. Between slices, a
thread of this process, its *host*, trades with it: the best point, and nodes for whichever side
has run out of good ones. The host holds a stand-in for all of the guest's nodes in the main
frontier, whose bound therefore stays valid at every moment.
"""

from __future__ import annotations

import math
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context, Settings
from bilevel_milp.search.complementarity.expansion import Setup
from bilevel_milp.search.searcher import Searcher
from bilevel_milp.search.tree import Node, Path
from bilevel_milp.worker import Worker, WorkerError

SECONDS_ALONE = 0.1
"""Most searches end within this, so no process is started sooner."""

SLICE = 0.02
"""Seconds between trades."""


class News(NamedTuple):
    """What one side tells the other."""

    objective: float
    point: Floats | None
    """Only if it is better than the other side's."""
    gift: list[Node]
    best: float
    """The least bound of the open nodes that the sender keeps."""


class Report(NamedTuple):
    news: News
    floor: float
    expanded: int


def grow_together(searcher: Searcher) -> None:
    """Search to the end, on as many cores as the settings allow and the machine has."""
    context, frontier = searcher.context, searcher.frontier
    if not (guests := min(context.settings.threads, os.cpu_count() or 1) - 1):
        return searcher.grow()
    searcher.grow(pause=lambda: context.seconds() > SECONDS_ALONE)
    if context.bound >= context.cutoff or context.must_stop():
        return None
    hosts = [_Host(searcher) for _ in range(guests)]
    with ThreadPoolExecutor(guests) as pool:
        try:
            visits = [pool.submit(host.run) for host in hosts]
            while not context.must_stop() and frontier.wait(SLICE):
                searcher.grow()
        finally:
            for host in hosts:
                host.dismiss()
    for trouble in filter(None, (visit.result() for visit in visits)):
        warnings.warn(f"The search went on with one core less: {trouble}", stacklevel=1)
    return searcher.prove()


def _news(searcher: Searcher, heard: News | None) -> tuple[News, list[Node]]:
    """What the other side lacks, by what was last `heard` of it, and the nodes taken for that."""
    objective, best = (math.inf, math.inf) if heard is None else (heard.objective, heard.best)
    own, point = searcher.context.best()
    spared = searcher.frontier.spare(best, searcher.cutoff)
    gift = [node.portable() for node in spared]
    return News(own, point if own < objective else None, gift, searcher.frontier.best()), spared


class _Host:
    def __init__(self, searcher: Searcher) -> None:
        self._searcher, self._frontier = searcher, searcher.frontier
        self._worker: Worker | None = None
        self._lock, self._dismissed = threading.Lock(), threading.Event()
        self._held: list[Node] = []
        """Taken from the frontier, to cover whatever the guest has."""

    def dismiss(self) -> None:
        with self._lock:
            self._dismissed.set()
            if self._worker is not None:
                self._worker.kill()

    def run(self) -> str | None:
        """Trade until dismissed. If the guest fails, take its work back and say why."""
        try:
            with self._lock:
                self._worker = Worker(bare=True)
            self._trade(self._worker)
        except (WorkerError, OSError) as error:
            return None if self._dismissed.is_set() else str(error)
        finally:
            if self._held:  # The guest's nodes are lost, but the root covers them.
                self._release([Node(min(node.bound for node in self._held), Path())], math.inf)
            if self._worker is not None:
                self._worker.close()
        return None

    def _trade(self, worker: Worker) -> None:
        searcher, context, heard = self._searcher, self._searcher.context, None
        if not self._dismissed.is_set():
            worker.call(_greet)  # Wait for the imports, so as to send the latest pseudocosts.
            settings = replace(context.settings, threads=1, solver_options=context.highs_options)
            worker.call(_arrive, searcher.setup, replace(settings, time_limit=None))
        while not self._dismissed.is_set():
            news, spared = _news(searcher, heard)
            self._held += spared
            if not self._held:
                self._dismissed.wait(SLICE / 10)
                continue
            heard, floor, expanded = worker.call(_visit, news, SLICE)
            if heard.point is not None:
                context.offer(heard.point, heard.objective)
            context.nodes += expanded
            self._release(heard.gift, floor, heard.best)
            searcher.prove()

    def _release(self, nodes: list[Node], floor: float, kept: float = math.inf) -> None:
        """Put `nodes` in the place of what is held. `kept` is the bound of the guest's rest."""
        stand_in = [Node(kept, Path())] if kept < math.inf else []
        self._frontier.exchange(self._held, nodes, floor, stand_in)
        self._held = stand_in


_guest: Searcher  # In a worker process.


def _greet() -> None:
    """To find this function, a worker has to import the engine."""


def _arrive(setup: Setup, settings: Settings) -> None:
    global _guest
    _guest = Searcher(setup, Context(settings), rooted=False)


def _visit(heard: News, seconds: float) -> Report:
    context, frontier = _guest.context, _guest.frontier
    before, later = context.nodes, time.perf_counter() + seconds
    context.bound = -math.inf  # It was the bound of other nodes.
    if heard.point is not None:
        context.offer(heard.point, heard.objective)
    frontier.exchange([], heard.gift, math.inf, [])
    _guest.grow(pause=lambda: time.perf_counter() > later)
    news, spared = _news(_guest, heard)
    frontier.exchange(spared, [], math.inf, [])
    return Report(news, frontier.floor, context.nodes - before)
