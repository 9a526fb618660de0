"""A nonlinear program in normal form, which the steps of this folder edit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.program import NonlinearProgram, NonlinearRow
from bilevel_milp.expressions.intervals import POSITIVE, Box, Interval
from bilevel_milp.expressions.normal_form import Sum, column, column_of, normal


class Row(NamedTuple):
    body: Sum
    lower: float
    upper: float
    kind: str = ""


@dataclass(eq=False)
class System:
    """As `NonlinearProgram`. Columns are only ever appended, so a point keeps its first ones."""

    objective: Sum
    primal: int
    box: Box
    integer: list[bool]
    rows: list[Row]
    pairs: list[tuple[int, int]]

    @staticmethod
    def of(program: NonlinearProgram, context: Context) -> System:
        rows = []
        for row in program.rows:
            context.keep_time()
            rows.append(Row(normal(row.function), row.lower, row.upper, row.kind))
        whole = program.integer
        lower = np.where(
            whole, np.ceil(program.lower - tolerances.INTEGRALITY), program.lower
        ).tolist()
        upper = np.where(
            whole, np.floor(program.upper + tolerances.INTEGRALITY), program.upper
        ).tolist()
        box, pairs = list(zip(lower, upper, strict=True)), list(map(tuple, program.pairs.tolist()))
        return System(normal(program.objective), program.primal, box, whole.tolist(), rows, pairs)

    def program(self, as_function: Callable[[Sum], Any] = lambda body: body) -> NonlinearProgram:
        rows = [NonlinearRow(as_function(row.body), *row[1:]) for row in self.rows]
        lower, upper = np.array(self.box, dtype=float).reshape(-1, 2).T
        pairs = np.array(self.pairs, dtype=int).reshape(-1, 2)
        integer = np.array(self.integer, dtype=bool)
        objective = as_function(self.objective)
        return NonlinearProgram(objective, self.primal, lower, upper, integer, rows, pairs)

    def copy(self) -> System:
        lists = (self.box[:], self.integer[:], self.rows[:], self.pairs[:])
        return System(self.objective, self.primal, *lists)

    def add_column(self, bounds: Interval = POSITIVE) -> int:
        self.box.append(bounds)
        self.integer.append(False)
        return len(self.box) - 1

    def add_row(self, body: Sum, lower: float = 0.0, upper: float = 0.0, kind: str = "") -> None:
        self.rows.append(Row(body, lower, upper, kind))

    def rewrite(self, change: Callable[[Sum], Sum]) -> None:
        """Apply a change to the objective and to each row. Rows that it adds are not changed."""
        self.objective = change(self.objective)
        for i, row in enumerate(list(self.rows)):
            self.rows[i] = row._replace(body=change(row.body))

    def below(self, level: float) -> System:
        """A copy, for the points whose objective is at most `level`."""
        other = self.copy()
        if level < math.inf:
            other.add_row(self.objective, -math.inf, level)
        return other

    def slacks(self) -> dict[int, int]:
        """By equation, its slack: the first of a pair, which is a term there and nowhere else."""
        uses = Counter(j for row in self.rows for j in row.body.columns)
        own = {j for j, _ in self.pairs if uses[j] == 1} - self.objective.columns
        return {
            i: j
            for i, row in enumerate(self.rows)
            for monomial, _ in row.body.terms
            if row.lower == row.upper and (j := column_of(monomial)) in own
        }


def same_columns(body: Sum) -> dict[int, Sum]:
    return {j: column(j) for j in body.columns}
