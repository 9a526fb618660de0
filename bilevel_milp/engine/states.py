"""A basis of either simplex method as one byte an entry, which another process can start from."""

from typing import NamedTuple

import numpy as np

from bilevel_milp.engine.dense import Start
from bilevel_milp.engine.highs import basis_from, statuses_of
from bilevel_milp.engine.simplex import Corner

AT_LOWER, BASIC, AT_UPPER = range(3)  # As HiGHS numbers them.


class States(NamedTuple):
    """`width` counts the columns, which come first."""

    on_highs: bool
    width: int
    statuses: bytes

    @staticmethod
    def of(start: Start) -> "States":
        if not isinstance(start, Corner):
            return States(True, *statuses_of(start))
        statuses = np.full(len(start.basic) + len(start.nonbasic), BASIC, dtype=np.uint8)
        statuses[start.nonbasic] = np.where(start.way > 0, AT_LOWER, AT_UPPER)
        return States(False, len(start.nonbasic), statuses.tobytes())


def as_start(start: Start | States | None) -> Start | None:
    if not isinstance(start, States):
        return start
    if start.on_highs:
        return basis_from(start.width, start.statuses)
    statuses = np.frombuffer(start.statuses, dtype=np.uint8)
    basic, nonbasic = (statuses == BASIC).nonzero()[0], (statuses != BASIC).nonzero()[0]
    return Corner(basic, nonbasic, 1.0 - statuses[nonbasic], None)
