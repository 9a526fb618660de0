"""Coefficient and bound tightening: numbers that stand for infinity become as small as will do.

Let a row `a'z <= b` have room for its greatest value but for an `excess`. An integer column with
`|a_j|` above that makes the row redundant as soon as it leaves the bound at which `a_j z_j` is
greatest. So `|a_j|` may fall to the excess. A bound that the rows imply many
times over may likewise come nearer.

Each new number keeps a wide margin. No point is gained or lost, and no row or bound becomes tight
that was not, so the multipliers stay the same too.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, group_sum, row_of_each
from bilevel_milp.engine.program import Program

_WORTHWHILE = 256.0  # A number is changed only if it becomes this many times smaller.


def tightened(program: Program, least: Floats, most: Floats) -> Program:
    """The program itself if nothing changes. Each entry lies between `least` and `most`."""
    if (least > most).any():
        return program
    return _with_small_coefficients(_with_near_bounds(program, least, most), least, most)


def _with_near_bounds(program: Program, least: Floats, most: Floats) -> Program:
    sides = []
    for bound, implied, other in ((-program.lower, -least, most), (program.upper, most, least)):
        size = np.maximum(np.abs(implied), np.abs(other))
        size = np.where(2 * _WORTHWHILE * size < bound, size, np.abs(implied))
        # An implied bound of zero comes with an allowance for rounding, which is no usual size.
        noise = tolerances.ZERO * np.maximum(np.nan_to_num(np.abs(other), posinf=0.0), 1.0)
        nearer = _power_of_two(2 * np.where(size > noise, size, np.maximum(size, 1.0)))
        sides.append(np.where((_WORTHWHILE * nearer < bound) & (bound < np.inf), nearer, bound))
    lower, upper = -sides[0], sides[1]
    same = np.array_equal(lower, program.lower) and np.array_equal(upper, program.upper)
    return program if same else replace(program, lower=lower, upper=upper)


def _with_small_coefficients(program: Program, least: Floats, most: Floats) -> Program:
    n, matrix = program.width, program.matrix
    rows, columns, count = row_of_each(matrix), matrix.indices, matrix.shape[0]
    lower, upper = program.with_whole_bounds().bounds()
    sign = 1.0 * np.isinf(lower[n:]) - np.isinf(upper[n:])  # Zero unless the row has one side.
    limit, a = np.where(sign > 0, upper[n:], -lower[n:]), sign[rows] * matrix.data
    least = np.where(program.integer, lower[:n], least[:n])
    most = np.where(program.integer, upper[:n], most[:n])
    active = np.where(a > 0, most[columns], np.where(a < 0, least[columns], 0.0))

    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, rows, np.abs(matrix.data))
    noise = tolerances.LAST_DIGITS * group_sum(np.abs(a * active), rows, count)
    with np.errstate(invalid="ignore"):  # An excess that is not finite changes no coefficient.
        excess = group_sum(a * active, rows, count) - limit + noise
    enough = _power_of_two(2 * np.maximum(excess, smallest))[rows]
    if not (large := program.integer[columns] & (np.abs(a) > _WORTHWHILE * enough)).any():
        return program

    data = np.where(large, np.sign(matrix.data) * enough, matrix.data)
    old, new, sizes = (
        group_sum(values[large] * active[large], rows[large], count)
        for values in (matrix.data, data, np.abs(matrix.data) * np.sign(active))
    )
    lower, upper = program.bounds()
    for i in np.unique(rows[large]).tolist():
        side = upper if sign[i] > 0 else lower
        side[n + i] = _shortest(side[n + i] - old[i], sizes[i]) + new[i]
    matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
    return replace(program, matrix=matrix, lower=lower, upper=upper)


def _shortest(difference: float, size: float) -> float:
    """In `(b + M) - M`, the last digits of `b` are lost. Take the shortest decimal that fits."""
    decimals = (round(float(difference), digits) for digits in range(17))
    return next((b for b in decimals if abs(b - difference) <= np.spacing(size)), difference)


def _power_of_two(values: Floats) -> Floats:
    """The next one up."""
    return np.exp2(np.ceil(np.log2(values)))
