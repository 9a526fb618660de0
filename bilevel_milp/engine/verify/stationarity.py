"""Tests of a point of a convex quadratic program, against the program's own data."""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.program import Program


def within_bounds(entries: Floats, lower: Floats, upper: Floats) -> bool:
    excess, sizes = np.maximum(lower - entries, entries - upper), 1 + np.abs(entries)
    noise = tolerances.LP_FEASIBILITY * sizes + tolerances.LAST_DIGITS * sizes.max()
    return bool((excess <= noise).all())


def is_stationary(program: Program, point: Floats, fall: float, duals: Floats) -> bool:
    """Whether a QP's tangent at the point, which can `fall` this far, shows it to be optimal.

    Large multipliers, as in a thin feasible set, magnify the rounding in the rows.
    """
    size = np.abs(point)
    usual = tolerances.STATIONARY * (1 + np.abs(program.cost) @ size)
    noise = tolerances.LAST_DIGITS * np.abs(duals).sum() * (1 + size.max())
    return bool(fall <= usual + min(noise, tolerances.LP_FEASIBILITY))
