"""Convexity of a quadratic form: `z'Q z >= 0` for all `z`; Bard (1998), section 4.1.

A sparse `Q` is tested block by block: by diagonal dominance, by eigenvalues, or by pivots.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints

_DENSE = 1500  # Larger blocks are factorised, as their eigenvalues would take too long.


def is_convex(hessian: sparse.csr_array) -> bool:
    return next(concave_directions(hessian), None) is None


def concave_directions(hessian: sparse.csr_array) -> Iterator[tuple[Ints, Floats]]:
    """Columns and a direction on them with negative curvature; none if the form is convex.

    The test is made with a unit diagonal, so that the variables' units do not matter.
    """
    diagonal, sizes = hessian.diagonal(), abs(hessian)
    unit = 1 / np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1.0))
    doubtful = sizes @ unit * unit > 2 * np.sign(diagonal)  # Not diagonally dominant.
    if not doubtful.any():
        return
    label = connected_components(hessian, directed=False)[1]
    for block in np.unique(label[doubtful]):
        columns = np.flatnonzero(label == block)
        scale = sparse.diags_array(unit[columns])
        matrix = scale @ hessian[columns][:, columns] @ scale
        if len(columns) > _DENSE:
            if not (diagonal[columns].all() and _has_positive_pivots(matrix)):
                yield columns, np.zeros(len(columns))
            continue
        values, vectors = np.linalg.eigh(matrix.toarray())
        # A product of a variable that has no square is never convex, however small.
        limit = -tolerances.CURVATURE * values[-1] if diagonal[columns].all() else max(values[0], 0)
        for k in np.flatnonzero(values <= limit):
            yield columns, vectors[:, k] * unit[columns]


def square_root(hessian: sparse.csr_array) -> sparse.csr_array | None:
    """A matrix `R` with `R'R = Q` for a convex form; None if a block is too large to factorise."""
    diagonal, label = hessian.diagonal(), connected_components(hessian, directed=False)[1]
    sizes = np.bincount(label)
    if sizes.max() > _DENSE:
        return None
    each, root = sparse.eye_array(len(diagonal), format="csr"), np.sqrt(diagonal.clip(0))
    parts = [sparse.diags_array(root, format="csr")[(sizes[label] == 1) & (diagonal > 0)]]
    for block in np.flatnonzero(sizes > 1):
        columns = np.flatnonzero((label == block) & (diagonal > 0))
        unit = root[columns]
        values, vectors = np.linalg.eigh(
            hessian[columns][:, columns].toarray() / np.outer(unit, unit)
        )
        kept = values > tolerances.NEGLIGIBLE * values.max(initial=0.0)
        vectors[np.abs(vectors) < tolerances.LAST_DIGITS] = 0.0
        rows = (vectors[:, kept] * np.sqrt(values[kept])).T * unit
        parts.append(sparse.csr_array(rows) @ each[columns])
    return sparse.vstack(parts, format="csr")


def _has_positive_pivots(matrix: sparse.sparray) -> bool:
    shifted = matrix + tolerances.CURVATURE * abs(matrix).sum(axis=0).max() * sparse.eye_array(
        matrix.shape[0]
    )
    try:
        factors = splu(
            shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
