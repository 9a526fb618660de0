"""Branch and bound on complementarity pairs and integers, over hot-started LPs."""

from __future__ import annotations

import math
from functools import partial

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.result import Termination
from bilevel_milp.search.complementarity.expansion import Setup
from bilevel_milp.search.complementarity.successive_lp import descend
from bilevel_milp.search.decomposition import independent_parts, solve_by_parts
from bilevel_milp.search.parallel import grow_together
from bilevel_milp.search.searcher import Searcher

_PLAIN_NODES = 50  # Most parts end within this many, which is before any estimates pay.
_FIRST_NODES = 30  # Most searches have a point by then.


def search(system: Complementarity, context: Context, rule: str = "reliability") -> Termination:
    """Minimise over the system. Points and bounds go to the context."""
    label, scaling = independent_parts(system), Scaling.of(system.program)
    if label.any():  # The root alone often settles it, and else gives a first point.
        _glance(system, scaling, context, nodes=1)
        if context.bound < context.cutoff and not context.must_stop():
            solve_by_parts(system, scaling, label, context, partial(_solve_part, rule=rule))
    else:
        _solve(system, scaling, context, rule)
    if context.bound >= context.cutoff:
        return Termination.COMPLETED
    return context.reason() if context.must_stop() else Termination.NUMERICAL_TROUBLE


def first_point(system: Complementarity, context: Context) -> Floats | None:
    """The point that the heuristic finds at the root, if any. The context is not told."""
    inner = context.nested()
    _glance(system, Scaling.of(system.program), inner, nodes=1)
    return inner.best()[1]


def _glance(system: Complementarity, scaling: Scaling, context: Context, nodes: int) -> None:
    Searcher(Setup.of(system, scaling, "most_violated"), context).grow(nodes)


def _solve_part(part: Complementarity, scaling: Scaling, context: Context, rule: str) -> None:
    _glance(part, scaling, context, _PLAIN_NODES)
    if context.bound < context.cutoff:
        _solve(part, scaling, context, rule)


def _solve(system: Complementarity, scaling: Scaling, context: Context, rule: str) -> None:
    searcher = Searcher(Setup.of(system, scaling, rule), context)
    searcher.grow(_FIRST_NODES)
    if searcher.setup.blocks.dual is None and context.bound < context.objective == math.inf:
        descend(system, scaling, context)  # Diving has found nothing.
    if not context.must_stop():
        grow_together(searcher)
