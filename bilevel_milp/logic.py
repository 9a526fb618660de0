"""Constraints that offer a choice: complementarity, indicator rows and special ordered sets.

Each refers to the rows and columns of a `Problem` by their places.
"""

from typing import NamedTuple


class Pair(NamedTuple):
    """A mixed complementarity condition between two rows. Let `F` be `partner - level`.

    `F` may be positive only where `row` is at its lower bound, and negative only at its upper
    bound. So `F` is what the multiplier of `row` would be. With `row >= 0` this is the usual
    `row >= 0`, `F >= 0`, `row * F = 0`.
    """

    row: int
    partner: int
    level: float = 0.0


class Indicator(NamedTuple):
    """`lower <= row <= upper` must hold if all the binary `switches` are 1.

    The row has no bounds of its own.
    """

    row: int
    switches: tuple[int, ...]
    lower: float
    upper: float


class SpecialOrderedSet(NamedTuple):
    """At most `width` members are nonzero, and those are neighbours.

    A member that is fixed has None for its column. `taken` has the places of those not fixed at 0.
    """

    name: str
    members: tuple[int | None, ...]
    width: int
    owner: int
    taken: tuple[int, ...] = ()

    @property
    def columns(self) -> list[int]:
        return [j for j in self.members if j is not None]

    def windows(self) -> list[range]:
        """Each run of places that may be nonzero together."""
        starts = range(max(len(self.members) - self.width, 0) + 1)
        runs = (range(start, start + self.width) for start in starts)
        return [run for run in runs if all(place in run for place in self.taken)]
