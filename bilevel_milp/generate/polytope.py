"""Random follower's rows over `z >= 0` whose region is, by construction, nonempty and bounded.

The papers draw rows freely and throw away the unusable instances. Past about 200 variables that
leaves next to none, and it would make an instance depend on an LP solver's verdict.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.generate.common import FOLLOWER, Random, numbered
from bilevel_milp.problem import Columns, Rows


def nonzero_integers(random: Random, lowest: int, highest: int, shape: tuple[int, ...]) -> Floats:
    """Uniform on the integers from `lowest <= 0` to `highest`, without zero."""
    values = random.randint(lowest, highest, size=shape, dtype=np.int64)
    return np.where(values >= 0, values + 1.0, values)


@dataclass(frozen=True)
class Polytope:
    """The distribution of the rows. The defaults are Bard and Moore's."""

    density: float = 0.4
    at_least_share: float = 0.3
    max_coefficient: int = 45
    max_rhs: int = 50

    def coefficients(self, random: Random, shape: tuple[int, ...]) -> Floats:
        """An array of this density, in which a quarter of the nonzeros are negative."""
        values = nonzero_integers(random, -(self.max_coefficient // 3), self.max_coefficient, shape)
        return np.where(random.random_sample(shape) < self.density, values, 0.0)

    def draw(self, random: Random, count: int, columns: Columns) -> Rows:
        at_least = random.random_sample(count) < self.at_least_share
        at_least[0] = False
        matrix = np.column_stack([self._bounded_column(random, ~at_least) for _ in columns.names])
        inside = np.where(columns.integer, 0.0, random.exponential(size=len(columns)))
        for row, is_at_least in zip(matrix, at_least, strict=True):
            while not row.any() or (is_at_least and row @ inside <= 0):
                row[random.choice(np.flatnonzero((row <= 0) & (inside > 0)))] = self._plus(random)
        rhs = self._right_hand_sides(random, matrix @ inside, at_least)
        lower, upper = np.where(at_least, rhs, -np.inf), np.where(at_least, np.inf, rhs)
        owner = np.full(count, FOLLOWER)
        return Rows(numbered("row", count), sparse.csr_array(matrix), lower, upper, owner)

    def _plus(self, random: Random) -> float:
        return float(nonzero_integers(random, 0, self.max_coefficient, ()))

    def _bounded_column(self, random: Random, at_most: Mask) -> Floats:
        """A column with a positive sum over the `<=` rows. These rows' sum then bounds `z`."""
        column = self.coefficients(random, at_most.shape)
        while column[at_most].sum() <= 0:
            negative = np.flatnonzero(at_most & (column < 0))
            place = random.choice(negative if len(negative) else np.flatnonzero(at_most))
            column[place] = self._plus(random)
        return column

    def _right_hand_sides(self, random: Random, activity: Floats, at_least: Mask) -> Floats:
        """Uniform on the part of `[0, max_rhs]` that admits a multiple of the point inside."""
        reach = max(2 * np.abs(activity).mean(), activity.max())
        level = np.clip(self.max_rhs * activity / (reach or 1.0), 0, self.max_rhs)
        lowest = np.where(at_least, 0, np.ceil(level)).astype(np.int64)
        highest = np.where(at_least, np.floor(level), self.max_rhs).astype(np.int64)
        return random.randint(lowest, highest + 1, dtype=np.int64).astype(float)
