"""What a model file holds before the AUX file divides it between leader and follower."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_milp.engine.highs_reader import Parsed
from bilevel_milp.problem import LEADER, Columns, Objective, Rows

INFINITE = 1e20
"""In a model file, a bound or a right-hand side of this size or more stands for infinity."""


@dataclass(frozen=True, eq=False)
class SingleLevel:
    """Columns and rows in the file's order, all of them the leader's."""

    name: str
    columns: Columns
    rows: Rows
    objective: Objective

    @staticmethod
    def of(
        parsed: Parsed, name: str, objective: str, columns: Sequence[str], rows: Sequence[str]
    ) -> SingleLevel:
        """What HiGHS parsed, under these names."""
        program, n = parsed.program, len(columns)
        lower, upper, sign = program.lower, program.upper, -1 if parsed.maximize else 1
        owner = np.full(len(lower), LEADER)
        return SingleLevel(
            name,
            Columns(tuple(columns), lower[:n], upper[:n], program.integer, owner[:n]),
            Rows(tuple(rows), program.matrix, lower[n:], upper[n:], owner[n:]),
            Objective(objective, sign * program.cost, sign * program.offset, parsed.maximize),
        )
