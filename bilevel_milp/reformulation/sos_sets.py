"""SOS1 sets as complementarity pairs, so that one search serves both.

Each member gets a magnitude that is zero only if the member is. A set is split in halves, of which
one must have a total magnitude of zero, and so on within each half: `k - 1` pairs for `k` members.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from bilevel_milp.engine.program import Complementarity, Program, Slacks


def as_pairs(program: Program, sets: Sequence[Sequence[int]]) -> Complementarity:
    """The program's own columns stay first. `sets` hold columns."""
    members = np.array(sorted({j for columns in sets for j in columns}), dtype=int)
    signed = members[program.lower[members] != 0]
    magnitude = dict(zip(members.tolist(), members.tolist(), strict=True))
    magnitude |= {j: program.width + k for k, j in enumerate(signed.tolist())}

    count = len(signed)
    member = sparse.eye_array(program.width, format="csr")[signed]
    program = program.with_columns(np.zeros(count), np.full(count, np.inf))
    for sign in (1, -1):  # magnitude >= |member|
        rows = sparse.hstack([sign * member, sparse.eye_array(count)])
        program = program.with_rows(rows, np.zeros(count), np.full(count, np.inf))

    entries: list[int] = []
    sums: list[list[int]] = []
    for columns in sets:
        for half in _halves([magnitude[j] for j in columns]):
            entries.append(half[0] if len(half) == 1 else len(program.lower) + len(sums))
            if len(half) > 1:
                sums.append(half)
    starts = np.cumsum([0, *map(len, sums)])
    columns_summed = np.array([j for half in sums for j in half], dtype=int)
    totals = sparse.csr_array(
        (np.ones(starts[-1]), columns_summed, starts), (len(sums), program.width)
    )
    program = program.with_rows(totals, np.zeros(len(sums)), np.full(len(sums), np.inf))
    first, second = np.array(entries, dtype=int).reshape(-1, 2).T
    return Complementarity(program, Slacks.above_zero(first), Slacks.above_zero(second))


def _halves(columns: list[int]) -> Iterator[list[int]]:
    """Left and right in turn, for each split."""
    if len(columns) > 1:
        left, right = columns[: len(columns) // 2], columns[len(columns) // 2 :]
        yield from (left, right, *_halves(left), *_halves(right))
