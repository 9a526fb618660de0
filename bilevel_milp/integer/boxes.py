"""Nodes as boxes: the entries' upper bounds, then their negated lower bounds.

In that form every change of a bound lowers one number.
"""

import numpy as np

from bilevel_milp.arrays import Floats, Ints

Change = tuple[int, float]
"""A place in a box, and its new value."""

Split = list[list[Change]]
"""The changes that make each child. The last child is searched first."""


def place_of(entry: Ints, sign: Floats, size: int) -> Ints:
    """Where a box of `size` entries keeps the greatest value of `sign` times the entry."""
    return np.where(sign > 0, entry, entry + size)


def first_broken(places: Ints, limits: Floats, beyond: Floats, length: int) -> Split:
    """A child for each limit, in which it is the first to be broken, and one in which all hold.

    A broken limit's quantity is at least `beyond`. `length` is that of the box.
    """
    held = list(zip(places.tolist(), limits.tolist(), strict=True))
    broken = zip(((places + length // 2) % length).tolist(), (-beyond).tolist(), strict=True)
    return [*([*held[:k], change] for k, change in enumerate(broken)), held]


def around(box: Floats, columns: Ints, values: Floats) -> Split:
    """Below, above and at its value for one of these integer columns; empty if all are fixed."""
    size = len(box) // 2
    for j, at in zip(columns.tolist(), values.tolist(), strict=True):
        if box[j] + box[size + j] > 0.5:
            return [[(j, at - 1)], [(size + j, -at - 1)], [(j, at), (size + j, -at)]]
    return []
