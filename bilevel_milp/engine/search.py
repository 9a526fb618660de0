"""Branch and bound on complementarity pairs and integers, over hot-started LPs."""

from __future__ import annotations

import math
from functools import partial

from bilevel_milp.engine.descent import descend
from bilevel_milp.engine.expansion import Setup
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.engine.searcher import Searcher
from bilevel_milp.engine.separate import independent_parts, solve_by_parts
from bilevel_milp.engine.team import grow_together
from bilevel_milp.problem import Floats
from bilevel_milp.result import Termination

_PLAIN_NODES = 50  # Most parts end within this many, which is before any estimates pay.
_FIRST_NODES = 30  # Most searches have a point by then.


def search(system: Complementarity, monitor: Monitor, rule: str = "reliability") -> Termination:
    """Minimise over the system. Points and bounds go to the monitor."""
    label, scaling = independent_parts(system), Scaling.of(system.program)
    if label.any():  # The root alone often settles it, and else gives a first point.
        _glance(system, scaling, monitor, nodes=1)
        if monitor.bound < monitor.cutoff and not monitor.must_stop():
            solve_by_parts(system, scaling, label, monitor, partial(_solve_part, rule=rule))
    else:
        _solve(system, scaling, monitor, rule)
    if monitor.bound >= monitor.cutoff:
        return Termination.COMPLETED
    return monitor.reason() if monitor.must_stop() else Termination.NUMERICAL_TROUBLE


def first_point(system: Complementarity, monitor: Monitor) -> Floats | None:
    """The point that the heuristic finds at the root, if any. The monitor is not told."""
    inner = monitor.nested()
    _glance(system, Scaling.of(system.program), inner, nodes=1)
    return inner.best()[1]


def _glance(system: Complementarity, scaling: Scaling, monitor: Monitor, nodes: int) -> None:
    Searcher(Setup.of(system, scaling, "most_violated"), monitor).grow(nodes)


def _solve_part(part: Complementarity, scaling: Scaling, monitor: Monitor, rule: str) -> None:
    _glance(part, scaling, monitor, _PLAIN_NODES)
    if monitor.bound < monitor.cutoff:
        _solve(part, scaling, monitor, rule)


def _solve(system: Complementarity, scaling: Scaling, monitor: Monitor, rule: str) -> None:
    searcher = Searcher(Setup.of(system, scaling, rule), monitor)
    searcher.grow(_FIRST_NODES)
    if searcher.setup.blocks.dual is None and monitor.bound < monitor.objective == math.inf:
        descend(system, scaling, monitor)  # Diving has found nothing.
    if not monitor.must_stop():
        grow_together(searcher)
