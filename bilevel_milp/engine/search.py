"""Branch and bound on complementarity pairs and integers, over hot-started LPs."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from bilevel_milp.engine.blocks import split
from bilevel_milp.engine.branching import RULES, Pseudocosts
from bilevel_milp.engine.clauses import presolved
from bilevel_milp.engine.descent import descend
from bilevel_milp.engine.expansion import Expander, Shared
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.moves import Moves
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling, group_mean
from bilevel_milp.engine.separate import independent_parts, solve_by_parts
from bilevel_milp.engine.tree import Frontier, Node
from bilevel_milp.problem import Floats
from bilevel_milp.result import Termination

_PLAIN_NODES = 50  # Most parts end within this many, which is before any estimates pay.
_DIVE_SHARE = 0.3  # Of the gap: how far above the bound a dive goes on.

NODES_ALONE = 30
"""Further threads join only after this many nodes, as most searches end sooner."""


def search(system: Complementarity, monitor: Monitor, rule: str = "reliability") -> Termination:
    """Minimise over the system. Points and bounds go to the monitor."""
    label = independent_parts(system)
    if label.any():  # The root alone often settles it, and else gives a first point.
        scaling = Scaling.of(system.program)
        _Tree(system, monitor, "most_violated", scaling).grow(nodes=1)
        if monitor.bound < monitor.cutoff and not monitor.must_stop():
            solve_by_parts(system, scaling, label, monitor, partial(_solve_part, rule=rule))
    else:
        _Tree(system, monitor, rule).finish()
    if monitor.bound >= monitor.cutoff:
        return Termination.COMPLETED
    return monitor.reason() if monitor.must_stop() else Termination.NUMERICAL_TROUBLE


def _solve_part(part: Complementarity, scaling: Scaling, monitor: Monitor, rule: str) -> None:
    _Tree(part, monitor, "most_violated", scaling).grow(nodes=_PLAIN_NODES)
    if monitor.bound < monitor.cutoff:
        _Tree(part, monitor, rule, scaling).finish()


def first_point(system: Complementarity, monitor: Monitor) -> Floats | None:
    """The point that the heuristic finds at the root, if any. The monitor is not told."""
    inner = monitor.nested()
    _Tree(system, inner, "most_violated").grow(nodes=1)
    return inner.points[0] if inner.points else None


class _Tree:
    def __init__(
        self, system: Complementarity, monitor: Monitor, rule: str, scaling: Scaling | None = None
    ) -> None:
        self._system, scaling = system, scaling or Scaling.of(system.program)
        self._monitor, self._shared = monitor, _prepare(system, scaling, monitor, rule)
        self._frontier = Frontier(len(system.program.lower) + 8 * len(self._shared.moves))
        self._expander = Expander(self._shared)

    def grow(self, nodes: float = math.inf, expander: Expander | None = None) -> None:
        """The search loop: expand the best open node, until none is left or it is time to stop."""
        monitor, frontier, expander = self._monitor, self._frontier, expander or self._expander
        unit, last = self._shared.scaling.objective_unit, monitor.nodes + nodes
        try:
            while monitor.nodes < last and (node := frontier.take(monitor.cutoff / unit)):
                children, floor = expander.expand(node)
                frontier.replace(node, children, floor, self._dives(children))
                monitor.prove(min(frontier.bound() * unit, monitor.objective))
                if monitor.must_stop():
                    frontier.close()
        except BaseException:
            frontier.close()  # Or other threads would wait for this one's node.
            raise

    def _dives(self, children: list[Node]) -> bool:
        """Without a split, points are mostly found by following a child down."""
        if self._shared.blocks.dual is not None or not children:
            return False
        monitor, unit = self._monitor, self._shared.scaling.objective_unit
        if monitor.objective == math.inf or monitor.bound == -math.inf:
            return True
        reach = monitor.bound + _DIVE_SHARE * (monitor.objective - monitor.bound)
        return min(child.bound for child in children) * unit <= reach

    def finish(self) -> None:
        monitor, others = self._monitor, self._monitor.settings.threads - 1
        self.grow(NODES_ALONE)
        if self._shared.blocks.dual is None and monitor.bound < monitor.objective == math.inf:
            descend(self._system, self._shared.scaling, monitor)  # Diving has found nothing.
        if not others:
            self.grow()
        elif monitor.bound < monitor.cutoff:
            with ThreadPoolExecutor(others) as pool:
                work = [
                    pool.submit(self.grow, expander=Expander(self._shared)) for _ in range(others)
                ]
                self.grow()
            for done in work:
                done.result()


def _prepare(system: Complementarity, scaling: Scaling, monitor: Monitor, rule: str) -> Shared:
    blocks, clauses = presolved(split(scaling.system(system)))
    moves = Moves(blocks)
    # Independent parts of the dual block may weigh their gaps as they like, so keep all near 1.
    sizes = np.log2(scaling.unit[system.first.entry] * scaling.unit[system.second.entry])
    part = blocks.part if blocks.dual else np.zeros_like(blocks.part)
    weights = np.exp2(sizes - group_mean(sizes, part, len(scaling.unit))[part])
    pseudocosts = Pseudocosts(len(moves))
    return Shared(blocks, moves, clauses, scaling, weights, RULES[rule], pseudocosts, monitor)
