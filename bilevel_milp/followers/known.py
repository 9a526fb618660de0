"""The responses that an oracle has worked out, by the values that they depend on."""

from collections.abc import Callable
from typing import Generic, TypeVar

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context

T = TypeVar("T")

_BYTES = 64 * 2**20
_CHECK_SOLVES = 4  # The check solves about this many MILPs as hard as the follower's.
_CHECK_SHARE = 0.8  # Of the time left. A point that cannot be checked is of no use.
_QUICK = 0.1  # Seconds for a solve that the check's own overtime covers.


class KnownResponses(Generic[T]):
    """`width` is how many numbers a decision and its response have. If `is_milp`, a solve that is
    much slower than any before sets time aside for the check."""

    def __init__(self, width: int, context: Context, is_milp: bool) -> None:
        self._known: dict[bytes, T] = {}
        self._capacity, self._context = _BYTES // (300 + 8 * width), context
        self._slow = _QUICK if is_milp else float("inf")

    def at(self, decision: Floats, solve: Callable[[], T]) -> T:
        if (key := (decision + 0.0).tobytes()) not in self._known:
            if len(self._known) >= self._capacity:
                self._known.clear()
            self._known[key] = self.timed(solve)
        return self._known[key]

    def timed(self, solve: Callable[[], T]) -> T:
        began, response = self._context.seconds(), solve()
        if (seconds := self._context.seconds() - began) > self._slow:
            self._slow = 2 * seconds
            self._context.reserve(_CHECK_SOLVES * seconds, _CHECK_SHARE)
        return response
