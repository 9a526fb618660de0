"""What the generators share: the random stream, checks of arguments, and the columns."""

import numpy as np

from bilevel_milp.errors import OptionError, require_whole
from bilevel_milp.problem import LEADER, Columns

FOLLOWER = 0

Random = np.random.RandomState
"""NumPy promises that this stream, unlike `Generator`'s, stays the same in every release."""


def stream(seed: int) -> Random:
    require_whole(0, seed=seed)
    if seed >= 2**32:
        raise OptionError(f"seed must be below 2**32, not {seed}.")
    return Random(seed)


def numbered(stem: str, count: int) -> tuple[str, ...]:
    return tuple(f"{stem}{k}" for k in range(1, count + 1))


def columns(n_leader: int, n_follower: int, lower: float, n_integer: int = 0) -> Columns:
    """The leader's `x1, x2, ...`, the first `n_integer` of them integer, then `y1, y2, ...`."""
    size = n_leader + n_follower
    return Columns(
        names=numbered("x", n_leader) + numbered("y", n_follower),
        lower=np.full(size, lower),
        upper=np.full(size, np.inf),
        integer=np.arange(size) < n_integer,
        owner=np.repeat([LEADER, FOLLOWER], [n_leader, n_follower]),
    )
