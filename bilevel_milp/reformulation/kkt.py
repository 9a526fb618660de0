"""The follower's KKT conditions, as arrays and complementarity pairs.

Write each finite bound of a follower's row or variable as `slack_i(x, y) >= 0`. A linear follower's
response `y` minimises `d'y` exactly when there are multipliers `u` with

    sum_i u_i * gradient_y(slack_i) = d        stationarity, a row for each follower variable
    u_i >= 0  and  u_i * slack_i = 0           complementarity, a pair for each inequality

An equality has one free multiplier and no pair. A row without any of the follower's variables has
no multiplier, and stays as a restriction on the leader.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp.engine.program import Complementarity, Slacks
from bilevel_milp.problem import LEADER, Ints, Mask, Problem
from bilevel_milp.reformulation.relaxation import entry_names, own_costs, own_part, relaxation


@dataclass(frozen=True, eq=False)
class KKT:
    """`system` has the problem's columns, then the multipliers; the problem's rows, then
    stationarity. In each pair, `first` is the slack and `second` is its multiplier.

    Attributes:
        priced: For each multiplier, the bound that it prices, as an entry of the relaxation.
        paired: For each multiplier, whether it has a pair.
        stationary: For each stationarity row, the problem's column.
    """

    problem: Problem
    system: Complementarity
    priced: Slacks
    paired: Mask
    stationary: Ints

    def multiplier_names(self) -> list[str]:
        """The row's or variable's name, and the side unless a row has just the one."""
        names, entry = entry_names(self.problem), self.priced.entry
        is_bound, is_range = entry < len(self.problem.columns), np.bincount(entry)[entry] > 1
        sides = np.where(self.priced.sign > 0, " (lower)", " (upper)")
        sides = np.where(self.paired & (is_bound | is_range), sides, "")
        taken: dict[str, None] = {}
        for e, side in zip(entry.tolist(), sides.tolist(), strict=True):
            name = names[e] + side
            while name in taken:  # In a file, a row and a column may share a name.
                name += "'"
            taken[name] = None
        return list(taken)

    def pair_names(self) -> list[str]:
        return [name for name, has in zip(self.multiplier_names(), self.paired, strict=True) if has]

    def pair_sources(self) -> list[str]:
        """For each pair, the name of the row or variable that it comes from."""
        names = entry_names(self.problem)
        return [names[entry] for entry in self.priced.entry[self.paired].tolist()]


def kkt(problem: Problem) -> KKT:
    relaxed, n = relaxation(problem), len(problem.columns)
    stationary = np.flatnonzero(problem.columns.owner != LEADER)

    # For each entry, its gradient in the variables of the follower that owns it.
    own = own_part(problem, relaxed.matrix)
    gradient = sparse.vstack([sparse.eye_array(n, format="csr"), own], format="csr")[:, stationary]

    # One multiplier for each finite side of each entry that has such a gradient.
    equal = relaxed.lower == relaxed.upper
    sides = np.column_stack([relaxed.lower > -np.inf, (relaxed.upper < np.inf) & ~equal])
    entry, is_upper = np.nonzero(sides & (np.diff(gradient.indptr) > 0)[:, None])
    bound = np.where(is_upper, relaxed.upper[entry], relaxed.lower[entry])
    priced, paired = Slacks(entry, 1.0 - 2.0 * is_upper, bound), ~equal[entry]

    slack_gradient = gradient[entry]
    slack_gradient.data *= np.repeat(priced.sign, np.diff(slack_gradient.indptr))
    stationarity = sparse.hstack([sparse.csr_array((len(stationary), n)), slack_gradient.T.tocsr()])
    cost = own_costs(problem)[stationary]
    program = relaxed.with_columns(np.where(paired, 0.0, -np.inf), np.full(len(entry), np.inf))
    program = program.with_rows(stationarity, cost, cost)

    moved = np.where(entry < n, entry, entry + len(entry))  # Rows now follow the multipliers.
    slacks = Slacks(moved, priced.sign, bound)[paired]
    multipliers = Slacks.above_zero(n + np.flatnonzero(paired))
    return KKT(problem, Complementarity(program, slacks, multipliers), priced, paired, stationary)
