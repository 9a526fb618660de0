"""Certificates of a linear or quadratic program, tested against its own data.

An optimum `(z, r)` has `A z = r` within the bounds, and multipliers `(u, v)` with `u + A'v = c`;
see Bard (1998), section 2.5. By Farkas's lemma, the program is infeasible if some weights have
`w'(z, A z) = 0` for every `z`, while the bounds keep that sum below zero.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, least
from bilevel_milp.engine.program import Program


def rows_agree(matrix: Floats, entries: Floats) -> bool:
    """Whether the rows' values are what the columns' make them, for a dense matrix."""
    n = matrix.shape[1]
    return _is_small(matrix.dot(entries[:n]) - entries[n:])


def duals_agree(matrix: Floats, duals: Floats, cost: Floats) -> bool:
    """Whether the multipliers balance the cost, for a dense matrix."""
    n = matrix.shape[1]
    return _is_small(duals[:n] + duals[n:].dot(matrix) - cost[:n])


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


def _is_small(errors: Floats) -> bool:
    return least(-np.abs(errors)) >= -tolerances.LP_FEASIBILITY


def farkas_proof(program: Program, ray: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """The weights on all entries, from those of `ray` on the rows, if they refute these bounds."""
    weight = np.concatenate([program.columns @ ray, -ray])
    weight /= np.abs(weight).max()
    bound = np.where(weight > 0, upper, lower)
    bound[np.isinf(bound) & (np.abs(weight) <= tolerances.ROUNDING)] = 0.0
    terms = weight * bound
    noise = tolerances.ZERO + tolerances.ROUNDING * np.abs(terms).sum()
    return weight if terms.sum() < -noise else None
