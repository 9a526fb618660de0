"""Branch and bound on complementarity pairs and integers, over hot-started LPs."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bilevel_milp.engine.blocks import split
from bilevel_milp.engine.branching import RULES, Pseudocosts
from bilevel_milp.engine.clauses import evident_clauses
from bilevel_milp.engine.expansion import Expander, Shared
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.moves import Moves
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling, group_mean
from bilevel_milp.engine.tree import Frontier
from bilevel_milp.result import Termination

NODES_ALONE = 30
"""Further threads join only after this many nodes, as most searches end sooner."""


def search(system: Complementarity, monitor: Monitor, rule: str = "reliability") -> Termination:
    """Minimise over the system. Points and bounds go to the monitor."""
    shared = _prepare(system, monitor, rule)
    frontier = Frontier(len(system.program.lower) + 8 * len(shared.moves))
    unit = shared.scaling.objective_unit
    expanders: list[Expander] = []

    def work(most_nodes: float = np.inf) -> None:
        expander = expanders.pop() if expanders else Expander(shared)
        try:
            while monitor.nodes < most_nodes and (node := frontier.take(monitor.cutoff / unit)):
                frontier.replace(node, *expander.expand(node))
                monitor.prove(min(frontier.bound() * unit, monitor.objective))
                if monitor.must_stop():
                    frontier.close()
        except BaseException:
            frontier.close()
            raise
        expanders.append(expander)

    if (threads := monitor.settings.threads) == 1:
        work()
    else:
        work(monitor.nodes + NODES_ALONE)
        with ThreadPoolExecutor(threads - 1) as pool:
            others: list[Future[None]] = [pool.submit(work) for _ in range(threads - 1)]
            work()
        for other in others:
            other.result()

    monitor.prove(min(frontier.bound() * unit, monitor.objective))
    if monitor.bound >= monitor.cutoff:
        return Termination.COMPLETED
    if monitor.must_stop():
        return monitor.reason()
    gave_up = any(expander.gave_up for expander in expanders)
    return Termination.NUMERICAL_TROUBLE if gave_up else Termination.COMPLETED


def _prepare(system: Complementarity, monitor: Monitor, rule: str) -> Shared:
    scaling = Scaling.of(system.program)
    blocks = split(scaling.system(system))
    clauses = [] if blocks.dual is None else evident_clauses(blocks.dual)
    if forced := [clause[0] for clause in clauses if len(clause) == 1]:
        blocks = replace(blocks, primal=blocks.primal.with_zero(np.array(forced)))
    moves = Moves(blocks)
    # Independent parts of the dual block may weigh their gaps as they like, so keep all near 1.
    sizes = np.log2(scaling.unit[system.first.entry] * scaling.unit[system.second.entry])
    weights = np.exp2(sizes - group_mean(sizes, blocks.part, len(scaling.unit))[blocks.part])
    pseudocosts = Pseudocosts(len(moves))
    return Shared(blocks, moves, clauses, scaling, weights, RULES[rule], pseudocosts, monitor)
