"""The array types, and operations on sparse matrices in compressed sparse row form.

SciPy's general ways of joining and cutting matrices take much of a small solve's time.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_milp import tolerances

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def stacked(top: sparse.csr_array, bottom: sparse.csr_array) -> sparse.csr_array:
    if top.shape[1] != bottom.shape[1]:
        raise ValueError(f"Rows of {bottom.shape[1]} columns cannot go under {top.shape[1]}.")
    data = np.concatenate([top.data, bottom.data])
    columns = np.concatenate([top.indices, bottom.indices])
    starts = np.concatenate([top.indptr, top.nnz + bottom.indptr[1:]])
    return sparse.csr_array((data, columns, starts), (len(starts) - 1, top.shape[1]))


def under_identity(matrix: sparse.csr_array) -> sparse.csr_array:
    """A row for each column, and then the matrix's own: each entry in terms of the columns."""
    width, steps = matrix.shape[1], np.arange(matrix.shape[1] + 1, dtype=matrix.indptr.dtype)
    return stacked(sparse.csr_array((np.ones(width), steps[:-1], steps), (width, width)), matrix)


def submatrix(matrix: sparse.csr_array, rows: Mask, columns: Mask) -> sparse.csr_array:
    kept = (np.repeat(rows, np.diff(matrix.indptr)) & columns[matrix.indices]).nonzero()[0]
    starts = np.append(kept.searchsorted(matrix.indptr[:-1][rows]), len(kept))
    places = (np.cumsum(columns) - 1)[matrix.indices[kept]]
    shape = (len(starts) - 1, np.count_nonzero(columns))
    return sparse.csr_array((matrix.data[kept], places, starts), shape)


def row_of_each(matrix: sparse.csr_array) -> Ints:
    """The row of each stored coefficient."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def connected_parts(size: int, rows: Ints, columns: Ints) -> Ints:
    """Label the entries that coefficients at `(rows, columns)` join. `rows` is sorted."""
    return connected_components(adjacency(size, rows, columns), directed=False)[1]


def entry_parts(matrix: sparse.csr_array) -> Ints:
    """A label for each column and then each row, which those that the matrix joins share."""
    rows = matrix.shape[1] + row_of_each(matrix)
    return connected_parts(sum(matrix.shape), rows, matrix.indices)


def group_places(group: Ints, count: int = 0) -> list[Ints]:
    """For each group, and for at least `count` of them, the places that are in it."""
    return np.split(group.argsort(kind="stable"), np.bincount(group, minlength=count).cumsum()[:-1])


def adjacency(size: int, rows: Ints, columns: Ints) -> sparse.csr_array:
    """The graph with an edge for each coefficient."""
    starts = np.searchsorted(rows, np.arange(size + 1))
    return sparse.csr_array((np.ones(len(rows)), columns, starts), shape=(size, size))


def group_sum(values: Floats, group: Ints, count: int) -> Floats:
    return np.bincount(group, values, count).astype(float, copy=False)


def group_mean(values: Floats, group: Ints, count: int) -> Floats:
    return np.bincount(group, values, count) / np.maximum(np.bincount(group, None, count), 1)


def or_none(hessian: sparse.csr_array | None) -> sparse.csr_array | None:
    return hessian if hessian is not None and hessian.nnz else None


def greatest(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Floats:
    """The greatest value of each row over a box."""
    terms = matrix.data * np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
    return group_sum(terms, row_of_each(matrix), matrix.shape[0])


def renumbered(matrix: sparse.csr_array, width: int, place: Ints | None = None) -> sparse.csr_array:
    """The same rows over `width` columns, with column `j` moved to `place[j]`."""
    columns = matrix.indices if place is None else place[matrix.indices]
    parts, shape = (matrix.data, columns, matrix.indptr), (matrix.shape[0], width)
    return sparse.csr_array(parts, shape, copy=place is not None)  # It may be sorted in place.


def least(values: Floats) -> float:
    """As `min`, with NaN if there is one, in a fraction of the time."""
    return values.item(values.argmin())


def rounding(terms: float, size: float = 0.0) -> float:
    """The error to expect in a sum of about this `size`, whose terms' sizes add up to `terms`.

    Terms that cancel, such as those of variables at idle bounds, count for their last digits only.
    """
    usual = min(tolerances.ROUNDING * terms, tolerances.PRICED * (1 + abs(size)))
    return usual + tolerances.LAST_DIGITS / 10 * terms


def settled(point: Floats, lower: Floats, upper: Floats, integer: Mask) -> Floats:
    """A solver's point without its noise: integers rounded, and every column within bounds."""
    inside = np.clip(point, lower, upper)
    return np.where(integer, np.round(inside), inside) + 0.0


def multiple(one: Floats, other: Floats) -> float | None:
    """The factor by which `one` is a multiple of `other`, if it is one."""
    factor = float(one @ other / (other @ other)) if other.any() else 0.0
    return factor if np.allclose(one, factor * other, rtol=tolerances.NEGLIGIBLE, atol=0) else None
