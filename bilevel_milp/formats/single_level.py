"""What a model file holds before the AUX file divides it between leader and follower."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_milp.engine.highs import Parsed
from bilevel_milp.formats.names import legal_names
from bilevel_milp.problem import LEADER, Columns, Objective, Rows


@dataclass(frozen=True, eq=False)
class SingleLevel:
    """Columns and rows in the file's order. Their owners mean nothing here.

    `unnumbered` names the rows that an AUX file's indices do not count: an MPS file's further
    N rows, which the reader of MibS (CoinMpsIO) discards.
    """

    name: str
    columns: Columns
    rows: Rows
    objective: Objective
    unnumbered: frozenset[str] = frozenset()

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

    def respelt(self, spelling: Callable[[str], str]) -> SingleLevel:
        """The same model with legal and distinct names. The objective counts as a row."""
        *rows, objective = legal_names([*self.rows.names, self.objective.name], spelling)
        return SingleLevel(
            self.name,
            replace(self.columns, names=tuple(legal_names(self.columns.names, spelling))),
            replace(self.rows, names=tuple(rows)),
            replace(self.objective, name=objective),
        )
