"""Strong branching with a limit on pivots: a few dual simplex pivots for many children at once.

HiGHS spends most of a short run in setting it up. Here each pivot of all the children costs a few
array operations on the parent's tableau, which is never changed: a child's own tableau is that one
less its pivots, each the product of a column and a row.

All that comes of the pivots is a weight `w >= 0` for each row. The child satisfies `w'A t >= w'b`
for any such weights, so a poor pivot weakens a bound and cannot falsify it.
"""

from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints

_CREDIT = 0.1  # Of the mean cost. It keeps the scale of a column finite where its cost is zero.
_STRAGGLERS = 0.3  # The pivots end once only this share of the children is unsolved.
_ELASTIC = 1e6  # The cost of breaking a child's own row, where other costs are below 1.


class Inequalities(NamedTuple):
    """The inequalities `rates @ t >= needs`, on steps `t >= 0`."""

    rates: Floats
    needs: Floats


def sharpened(own: Inequalities, common: Inequalities, costs: Floats, pivots: int) -> Inequalities:
    """For each of the `own` rows, a sum of it and `common` ones that is dearer to satisfy."""
    count, shared, width = len(own.needs), len(common.needs), len(costs)
    # Row 0 and column 0 are for a child that is solved: its pivot there changes nothing.
    # Column 1 relaxes a child's own row at a high cost, so that each child has a solution.
    table, needs = np.zeros((1 + shared + count, 2 + width)), np.zeros(1 + shared + count)
    unit = 1 / (costs + _CREDIT * costs.mean())
    table[1:, 2:] = np.concatenate([common.rates, own.rates]) * unit
    needs[1:] = np.concatenate([common.needs, own.needs])
    helpful = np.maximum(table, 0.0)
    norms = np.sqrt(np.einsum("ij,ij->i", helpful, helpful)) + tolerances.ZERO
    table /= norms[:, None]
    needs /= norms
    table[0, 0] = table[1 + shared :, 1] = 1.0

    children = np.arange(count)
    slacks = np.tile(-needs, (count, 1))
    slacks[:, 1 + shared :] = np.inf
    slacks[children, 1 + shared + children] = -needs[1 + shared :]
    costs = np.concatenate([[1.0, _ELASTIC], costs * unit + tolerances.NEGLIGIBLE])
    rows, weights = _dual_simplex(table, slacks, costs, pivots)
    # Weights that add up to 1 on the given rows leave the sum with no more noise than they have.
    weights /= (weights / norms[rows] * (rows > 0)).sum(axis=1, keepdims=True)
    rates = (weights[:, None] @ table[rows])[:, 0, 2:] / unit
    return Inequalities(rates, (weights * needs[rows]).sum(axis=1))


def _dual_simplex(table: Floats, slacks: Floats, costs: Floats, pivots: int) -> tuple[Ints, Floats]:
    """Each child's tight rows after the pivots, and their multipliers. `slacks` is by child."""
    (count, height), width = slacks.shape, len(costs)
    each, transposed = np.arange(count), np.ascontiguousarray(table.T)
    columns, rows = np.empty((pivots, count, height)), np.empty((pivots, count, width))
    first_i, first_j = each * height, each * width
    costs = np.tile(costs, (count, 1))
    # Which row's slack each row and column now stands for. The steps themselves count as row 0.
    basic, nonbasic = np.tile(np.arange(height), (count, 1)), np.zeros((count, width), dtype=int)
    for k in range(pivots):
        i = slacks.argmin(axis=1)
        if np.count_nonzero(i) <= _STRAGGLERS * count:
            break
        row, column = rows[k], columns[k]
        table.take(i, axis=0, out=row, mode="clip")
        if k:
            row -= (columns[:k, each, i].T[:, None] @ rows[:k].swapaxes(0, 1))[:, 0]
        j = ((row - tolerances.ZERO) / costs).argmax(axis=1)
        transposed.take(j, axis=0, out=column, mode="clip")
        if k:
            column -= (rows[:k, each, j].T[:, None] @ columns[:k].swapaxes(0, 1))[:, 0]
        at_i, at_j = first_i + i, first_j + j
        pivot = np.maximum(row.take(at_j), tolerances.ZERO)
        row.ravel()[at_j] -= 1
        column.ravel()[at_i] += 1
        column *= 1 / pivot[:, None]
        costs -= (costs.take(at_j) / pivot)[:, None] * row
        np.maximum(costs, tolerances.NEGLIGIBLE, out=costs)
        slacks -= slacks.take(at_i)[:, None] * column
        leaving, entering = basic.take(at_i), nonbasic.take(at_j)
        basic.put(at_i, entering)
        nonbasic.put(at_j, leaving)
    tight = (nonbasic == 0).argsort(axis=1, kind="stable")[:, :pivots]
    return nonbasic[each[:, None], tight], costs[each[:, None], tight]
