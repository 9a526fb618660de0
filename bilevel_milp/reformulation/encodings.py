"""Two encodings of a complementarity pair `s u = 0`: an SOS1 set, or a binary and big-M rows.

The second is Fortuny-Amat and McCarl's; see Bard (1998), section 5.3.2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Complementarity, Context, Program, Reduced, Reduction


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoding(Reduced[Program]):
    """The system's program, then for each pair one more column, and its one or two rows.

    `sets` has a line of two columns for each SOS1 set. It is None under big-M.
    """

    system: Complementarity
    sets: Ints | None = None

    def forward(self, point: Floats) -> Sequence[Floats]:
        slack = self.system.members(point)[0]
        return [np.append(point, slack <= tolerances.ZERO if self.sets is None else slack)]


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
        return Encoding([encoded], width=n, system=problem, sets=sets)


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
        relation: Any = "equivalent" if self.valid else "restriction"
        return Encoding([encoded], relation=relation, width=program.width, system=problem)
