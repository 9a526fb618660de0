"""Two ways to state complementarity pairs to a solver. Neither knows where the pairs came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.program import Complementarity, Program
from bilevel_milp.engine.reduction import Reduced, Reduction


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoding(Reduced[Program]):
    """The system's program, then for each pair one more column and one row of each kind in `rows`.

    `sets` has a line of two columns for each SOS1 set.
    """

    system: Complementarity
    column: str
    rows: tuple[str, ...]
    sets: Ints

    def forward(self, point: Floats) -> Sequence[Floats]:
        slack = self.system.members(point)[0]
        return [np.append(point, slack if self.sets.size else slack <= tolerances.ZERO)]


class SOS1Encoding(Reduction[Complementarity, Program]):
    """Give each `first` a column `s`, and let at most one of `s` and `second` be nonzero.

    Each `second` must be a column with the lower bound zero, as a multiplier is.
    """

    def apply(self, problem: Complementarity, context: Context) -> Encoding:
        program, count = problem.program, len(problem.first)
        (matrix, constant), n = problem.first.as_rows(program), program.width
        rows = sparse.hstack([-matrix, sparse.eye_array(count)])
        encoded = program.with_columns(count).with_rows(rows, constant, constant)
        sets = np.column_stack([n + np.arange(count), problem.second.entry])
        return Encoding(
            [encoded],
            width=n,
            system=problem,
            column="slack",
            rows=("slack_definition",),
            sets=sets,
        )


@dataclass(frozen=True, eq=False)
class BigMEncoding(Reduction[Complementarity, Program]):
    """`first <= primal * (1 - b)` and `second <= dual * b`, with `b` binary.

    `constants` has the primal ones in row 0. Unless they are `valid`, this is a restriction.
    """

    constants: Floats
    valid: bool = False

    def apply(self, problem: Complementarity, context: Context) -> Encoding:
        program, count = problem.program, len(problem.first)
        encoded = program.with_columns(count, upper=1.0, integer=True)
        primal, dual = self.constants
        for slacks, weight, limit in (
            (problem.first, primal, primal),
            (problem.second, -dual, 0.0),
        ):
            matrix, constant = slacks.as_rows(program)
            rows = sparse.hstack([matrix, sparse.diags_array(weight, shape=(count, count))])
            encoded = encoded.with_rows(rows, upper=limit - constant)
        return Encoding(
            [encoded],
            relation="equivalent" if self.valid else "restriction",
            width=program.width,
            system=problem,
            column="tight",
            rows=("primal_limit", "dual_limit"),
            sets=np.zeros((0, 2), dtype=int),
        )
