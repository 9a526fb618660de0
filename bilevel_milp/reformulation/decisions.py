"""Every value of the integer linking variables that the leader's own rows allow, if they are few.

The list grows one variable at a time. A partial decision is dropped as soon as some row cannot be
kept whatever the remaining variables do.
"""

import math

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, row_of_each
from bilevel_milp.engine import Program

_MOST_CELLS = 20_000_000  # Decisions times rows, at any one step.


def decisions(program: Program, linking: Ints, most: int) -> sparse.csr_array | None:
    """A row for each decision, as steps above the lower bounds. None if there may be too many."""
    lower, upper = program.lower[linking], program.upper[linking]
    if not (upper - lower < most).all():
        return None
    on_linking = program.matrix[:, linking]
    own = np.flatnonzero(np.diff(on_linking.indptr) == np.diff(program.matrix.indptr))
    matrix = sparse.vstack([on_linking[own], -on_linking[own]], format="csr")
    limit = np.concatenate(
        [program.upper[program.width + own], -program.lower[program.width + own]]
    )
    matrix, limit = matrix[limit < math.inf].toarray(), limit[limit < math.inf]
    best = np.minimum(matrix * (upper - lower), 0.0)
    noise = tolerances.CHECK * (1 + np.abs(matrix) @ np.maximum(np.abs(lower), np.abs(upper)))
    room: Floats = (limit + noise - matrix @ lower - best.sum(axis=1))[None]

    history = []
    for j, width in enumerate((upper - lower).astype(int).tolist()):
        if len(room) * (width + 1) * max(len(limit), 1) > _MOST_CELLS:
            return None
        rooms = room[:, None] - (np.arange(width + 1)[:, None] * matrix[:, j] - best[:, j])
        parent, step = np.nonzero((rooms >= 0).all(axis=2))
        if len(parent) > most:
            return None
        room = rooms[parent, step]
        history.append((parent, step))

    at, columns = np.arange(len(room)), [sparse.csc_array((len(room), 0))]
    for parent, step in reversed(history):
        columns.append(sparse.csc_array(step[at, None].astype(float)))
        at = parent[at]
    return sparse.hstack(columns[::-1], format="csr")


def neighbourhoods(steps: sparse.csr_array, fewest: int) -> list[tuple[Ints, Ints]]:
    """Groups of decisions that are each one step above the same centre, if there are so many.

    A group is its rows of `steps`, and for each the variable that has taken that step.
    """
    codes = np.random.default_rng(0).integers(2**40, size=steps.shape[1])
    rows = row_of_each(steps)
    centre = (steps.astype(np.int64) @ codes)[rows] - codes[steps.indices]
    order = centre.argsort(kind="stable")
    _, starts, counts = np.unique(centre[order], return_index=True, return_counts=True)
    spans = zip(starts[counts >= fewest], (starts + counts)[counts >= fewest], strict=True)
    return [(rows[order[a:b]], steps.indices[order[a:b]]) for a, b in spans]
