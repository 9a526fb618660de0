"""Bound propagation: the bounds that a program's rows imply, by interval arithmetic.

A row `a'z <= b` gives `z_j <= (b - least value of the other terms) / a_j` for each `a_j > 0`.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask, row_of_each
from bilevel_milp.engine.program import Program


def implied_bounds(
    program: Program, passes: int = 3, usable: Mask | bool = True
) -> tuple[Floats, Floats]:
    """Bounds on every entry, by interval arithmetic from columns to rows and back.

    `usable` says of each coefficient whether its row may bound its column.
    """
    n, matrix = program.width, program.matrix
    rows, columns, count = row_of_each(matrix), matrix.indices, matrix.shape[0]
    lower, upper = program.bounds()
    for _ in range(passes):
        for sign in (1.0, -1.0):  # Read each row as `a @ z <= limit`, then the same negated.
            a, limit = sign * matrix.data, upper[n:] if sign > 0 else -lower[n:]
            least = a * np.where(a > 0, lower[columns], upper[columns])
            endless = np.isinf(least)
            least[endless] = 0.0
            total, ends = np.bincount(rows, least, count), np.bincount(rows, endless, count)
            noise = tolerances.ROUNDING * np.bincount(rows, np.abs(least), count)
            room = (limit + noise - total)[rows] + least
            room[(ends[rows] != endless) | np.logical_not(usable)] = np.inf
            np.minimum.at(upper, columns[a > 0], (room / a)[a > 0])
            np.maximum.at(lower, columns[a < 0], (room / a)[a < 0])
            reach = np.where(ends == 0, total - noise, -np.inf)
            if sign > 0:
                lower[n:] = np.maximum(lower[n:], reach)
            else:
                upper[n:] = np.minimum(upper[n:], -reach)
    return lower, upper
