"""SOS1 sets as complementarity pairs, so that one search serves both.

Each member gets a magnitude that is zero only if the member is. A set is split in halves, of which
one must have a total magnitude of zero, and so on within each half: `k - 1` pairs for `k` members.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp.engine import Complementarity, Context, Program, Reduced, Reduction, Slacks


@dataclass(frozen=True)
class SetsAsPairs(Reduction[Program, Complementarity]):
    """`sets` hold columns."""

    sets: Sequence[Sequence[int]]

    def apply(self, problem: Program, context: Context) -> Reduced[Complementarity]:
        members = np.array(sorted({j for columns in self.sets for j in columns}), dtype=int)
        signed, n = members[problem.lower[members] != 0], problem.width
        magnitude = {j: j for j in members.tolist()}
        magnitude |= {j: n + k for k, j in enumerate(signed.tolist())}

        member = sparse.eye_array(n, format="csr")[signed]
        program = problem.with_columns(len(signed))
        for sign in (1, -1):  # magnitude >= |member|
            rows = sparse.hstack([sign * member, sparse.eye_array(len(signed))])
            program = program.with_rows(rows, lower=0.0)

        entries: list[int] = []
        sums: list[list[int]] = []
        for columns in self.sets:
            for half in _halves([magnitude[j] for j in columns]):
                entries.append(half[0] if len(half) == 1 else len(program.lower) + len(sums))
                if len(half) > 1:
                    sums.append(half)
        starts = np.cumsum([0, *map(len, sums)])
        summed = np.array([j for half in sums for j in half], dtype=int)
        totals = sparse.csr_array((np.ones(starts[-1]), summed, starts), (len(sums), program.width))
        pairs = map(Slacks.above_zero, np.array(entries, dtype=int).reshape(-1, 2).T)
        return Reduced([Complementarity(program.with_rows(totals, lower=0.0), *pairs)], width=n)


def _halves(columns: list[int]) -> Iterator[list[int]]:
    """Left and right in turn, for each split."""
    if len(columns) > 1:
        left, right = columns[: len(columns) // 2], columns[len(columns) // 2 :]
        yield from (left, right, *_halves(left), *_halves(right))
