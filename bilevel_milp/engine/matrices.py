"""Joining and cutting sparse matrices. SciPy's general ways take much of a small solve's time."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_milp.problem import Mask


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
