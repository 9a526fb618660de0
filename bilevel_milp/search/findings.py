"""Vectors that hold in the whole tree, such as cuts, for other processes and later runs."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bilevel_milp.arrays import Floats

_MOST_NUMBERS = 20_000  # Of the latest vectors, which travel with every task.


class Findings:
    """A `Learner` for a plug-in, which tells it of its own vectors and asks for those of others."""

    def __init__(self, length: int) -> None:
        most = _MOST_NUMBERS // max(length, 1) + 1
        self._latest, self._unused = deque[bytes](maxlen=most), deque[bytes](maxlen=most)
        self._known = set[int]()

    def add(self, vector: Floats) -> None:
        self._is_new(vector.astype("<f8").tobytes())

    def of_others(self) -> Iterator[Floats]:
        """Each only once."""
        while self._unused:
            yield np.frombuffer(self._unused.popleft(), "<f8")

    def lessons(self) -> list[bytes]:
        return list(self._latest.copy())

    def adopt(self, lessons: list[bytes]) -> None:
        self._unused.extend([each for each in lessons if self._is_new(each)])

    def _is_new(self, vector: bytes) -> bool:
        if is_new := hash(vector) not in self._known:
            self._known.add(hash(vector))
            self._latest.append(vector)
        return is_new
