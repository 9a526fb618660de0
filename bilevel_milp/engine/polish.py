"""Polishing: make a solver's approximate point exact, by solving the piece that it lies on.

With every integer fixed and one member of every pair held at zero, what is left is an LP or a
convex QP, and each of its feasible points satisfies the whole system.
"""

import math

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.qp import solver_for

_OVERTIME = 0.2  # Seconds.


def polishing_context(context: Context) -> Context:
    """For the LP that makes a point exact: maybe just too late, maybe inside a MIP solve."""
    overtime = context.overtime(_OVERTIME)
    overtime.highs_options["threads"] = 0  # Whatever HiGHS is using now.
    return overtime


def polish(
    system: Complementarity,
    point: Floats,
    context: Context,
    first_is_zero: Mask | None = None,
    limits: Floats | None = None,
) -> None:
    """Offer the optimum of a scaled system's piece, with the pairs' members within `limits`.

    Unless told which, it holds the smaller member of each pair at zero.
    """
    if first_is_zero is None:
        first_is_zero = np.less_equal(*system.members(point))
    piece = system.piece(first_is_zero, limits)
    piece = piece.fixed(piece.integer, np.round(point[: piece.width][piece.integer]))
    solver = solver_for(piece, polishing_context(context), for_bound=False)
    if (verdict := solver.solve()) is Verdict.OPTIMAL:
        context.offer(point := solver.point(), piece.objective(point))
    elif verdict is Verdict.UNBOUNDED and (ray := solver.unbounded_ray()) is not None:
        context.offer(ray[0][: piece.width], -math.inf)
