"""The vertices of a polytope, by a breadth-first search over its bases, a whole layer at a time.

The result does not rest on the ratio tests being right. A basis's vertex bounds every objective in
the cone of its rows (weak duality). The search gives each cone a neighbour beyond each of its
facets, so the cones cover all objectives, and the hull of the vertices holds the polytope.
"""

import numpy as np
from scipy import linalg

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.context import Context

_CELLS = 2**18  # Of the tables that are worked on at once.


def solutions(equations: Floats) -> tuple[Floats, Floats]:
    """The `z` with `equations @ z = b` are `inverse @ b + space @ u`. Returns those two.

    Equations that are dependent but for rounding count as dependent, which only adds solutions.
    """
    left, sizes, right = np.linalg.svd(equations)
    rank = int((sizes > tolerances.PRICED * sizes.max(initial=0.0)).sum())
    return (right[:rank].T / sizes[:rank]) @ left[:, :rank].T, right[rank:].T


def vertices(
    rows: Floats, equations: Floats, start: Floats, most: float, context: Context
) -> Floats | None:
    """Where `rows @ (z, 1) >= 0` and `equations @ (z, 1) = 0`, from the vertex `start`.

    None if there are more than `most` bases, or if the set has no bounds. Rows have lengths near 1.
    """
    inverse, space = solutions(equations[:, :-1])
    start = start - inverse @ (equations[:, :-1] @ start + equations[:, -1])
    normals, slacks = rows[:, :-1] @ space, rows[:, :-1] @ start + rows[:, -1]
    moving = (lengths := np.linalg.norm(normals, axis=1)) > tolerances.PRICED
    normals, slacks = normals[moving] / lengths[moving, None], slacks[moving] / lengths[moving]
    if not space.shape[1]:
        return start[None]
    if (basis := _first_basis(normals, slacks)) is None:
        return None
    found = _search(normals, slacks, basis, most, context)
    return None if found is None else start + found @ space.T


def _first_basis(normals: Floats, slacks: Floats) -> Ints | None:
    tight, size = np.flatnonzero(slacks <= tolerances.PRICED), normals.shape[1]
    if len(tight) < size:
        return None
    triangle, order = linalg.qr(normals[tight].T, mode="r", pivoting=True, check_finite=False)
    return tight[order[:size]] if abs(triangle[-1, size - 1]) > tolerances.CHECK else None


def _search(
    normals: Floats, slacks: Floats, basis: Ints, most: float, context: Context
) -> Floats | None:
    """The ratio tests see each row moved out a little, so that they have no ties."""
    draw, found, bases = np.random.default_rng(0), [], basis[None]
    moved = slacks + tolerances.ZERO * draw.uniform(1, 2, len(slacks))
    moved[basis] = slacks[basis]
    keys = draw.integers(2**63, size=len(slacks))  # A basis is known by the sum of its rows' keys.
    seen, chunk = {int(keys[basis].sum())}, _CELLS // normals.size + 1
    while len(bases):
        context.keep_time()
        layer, bases = bases[:chunk], bases[chunk:]
        edges = np.linalg.inv(normals[layer])
        found.append(-np.einsum("bij,bj->bi", edges, slacks[layer]))
        room = moved - np.einsum("bij,bj->bi", edges, moved[layer]) @ normals.T
        edges /= np.sqrt(np.einsum("bij,bij->bj", edges, edges))[:, None]
        falls = -edges.mT @ normals.T
        haste = (
            (falls > tolerances.PRICED) * falls / np.maximum(room, tolerances.LAST_DIGITS)[:, None]
        )
        if not haste.any(axis=2).all():
            return None
        entering, own = haste.argmax(axis=2), keys[layer]
        names, first = np.unique(own.sum(axis=1)[:, None] - own + keys[entering], return_index=True)
        which, edge = np.divmod(first[[name not in seen for name in names.tolist()]], len(basis))
        seen.update(names.tolist())
        if len(seen) > most:
            return None
        reached = layer[which]
        reached[np.arange(len(which)), edge] = entering[which, edge]
        bases = np.vstack([bases, reached])
    return np.vstack(found)
