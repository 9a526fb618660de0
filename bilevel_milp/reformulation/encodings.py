"""Two ways to state complementarity pairs to a solver. Neither knows where the pairs came from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.program import Complementarity, Program


@dataclass(frozen=True, eq=False)
class Encoding:
    """The system's program, then for each pair one more column and one row of each kind in `rows`.

    `sets` has a line of two columns for each SOS1 set.
    """

    program: Program
    column: str
    rows: tuple[str, ...]
    sets: Ints


def sos1_encoding(system: Complementarity) -> Encoding:
    """Give each `first` a column `s`, and let at most one of `s` and `second` be nonzero.

    Each `second` must be a column with the lower bound zero, as a multiplier is.
    """
    program, count = system.program, len(system.first)
    matrix, constant = system.first.as_rows(program)
    encoded = program.with_columns(np.zeros(count), np.full(count, np.inf))
    encoded = encoded.with_rows(
        sparse.hstack([-matrix, sparse.eye_array(count)]), constant, constant
    )
    sets = np.column_stack([program.width + np.arange(count), system.second.entry])
    return Encoding(encoded, "slack", ("slack_definition",), sets)


def big_m_encoding(system: Complementarity, primal: Floats, dual: Floats) -> Encoding:
    """Fortuny-Amat and McCarl: `first <= primal * (1 - b)` and `second <= dual * b`, `b` binary."""
    program, count = system.program, len(system.first)
    encoded = program.with_columns(np.zeros(count), np.ones(count), integer=True)
    for slacks, weight, limit in ((system.first, primal, primal), (system.second, -dual, 0.0)):
        matrix, constant = slacks.as_rows(program)
        rows = sparse.hstack([matrix, sparse.diags_array(weight, shape=(count, count))])
        encoded = encoded.with_rows(rows, np.full(count, -np.inf), limit - constant)
    return Encoding(encoded, "tight", ("primal_limit", "dual_limit"), np.zeros((0, 2), dtype=int))
