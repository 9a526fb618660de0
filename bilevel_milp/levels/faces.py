"""Faces of the rows, less what earlier siblings have covered.

Most regions that a level rejects only say which rows are tight and which are slack. Such a region
is found exactly, and is right whichever point led to it. So while one applies, a verified bound
from an LP in floating point is all that the search needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median

import numpy as np

from bilevel_milp.arrays import Ints
from bilevel_milp.levels.statement import Region, bits, members

_LOOSENED = 0.05  # The work in a child that loosens a row. The rows that it fixes help the others.


@dataclass
class Face:
    """The points at which some rows are `tight`, and some `slack`.

    Once its LP is solved, `penalties` has the rows that are slack at the optimum, each with about
    what it costs to make it tight. The LP ignores `slack`, which does not change its bound.
    """

    tight: int = 0
    slack: int = 0
    penalties: dict[int, float] = field(default_factory=dict)

    def tight_rows(self) -> Ints:
        return np.fromiter(members(self.tight), int)

    def costly(self) -> list[int]:
        """The rows that could give a child, those with the lowest bound first."""
        open_rows = (i for i in self.penalties if not self.slack >> i & 1)
        return sorted(open_rows, key=self.penalties.__getitem__)

    @cached_property
    def slack_at_optimum(self) -> int:
        return bits(self.penalties) | self.slack

    def work(self, region: Region) -> float:
        """About how much is left to search outside the region. A child like this face counts 1."""
        unchanged = (region.tight & ~self.tight).bit_count()
        return _LOOSENED * unchanged + sum(
            self._weights[i] for i in members(region.slack & ~self.slack)
        )

    def outside(self, region: Region) -> Iterator[Face]:
        """Disjoint faces that cover this one, but for the region's own tight and slack rows."""
        tight, slack = self.tight, self.slack
        for i in members(region.tight & ~tight):
            yield Face(tight, slack | 1 << i)
            tight |= 1 << i
        for i in sorted(members(region.slack & ~slack), key=lambda i: -self.penalties[i]):
            yield Face(tight | 1 << i, slack)
            slack |= 1 << i

    @cached_property
    def _weights(self) -> dict[int, float]:
        unit = median([rise for rise in self.penalties.values() if 0 < rise < math.inf] or [1.0])
        return {i: 1 / (1 + rise / unit) ** 2 for i, rise in self.penalties.items()}
