"""Geometric mean scaling: `A` becomes `R A C`, with diagonal `R` and `C`.

Tolerances then mean the same in any model's units. The means leave one factor open in each
connected part of the matrix, and the part's bounds and right-hand sides settle it. Units are powers
of two, so scaling loses no digits. Integer columns keep the unit 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, adjacency, group_mean, group_sum, row_of_each
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.program import Complementarity, Program, Slacks
from bilevel_milp.engine.reduction import B, Reduced, Reduction

_PASSES = 6
_LARGEST_BIG_M = 46  # The log of the largest scaled coefficient that HiGHS is sure to take.
_LARGEST_LOOSE = 10  # The log of the largest unit that a bound like 1e9 can bring about.


@dataclass(frozen=True, eq=False)
class Scaling:
    """An entry's value is `unit` times its scaled value, and likewise for the objective."""

    unit: Floats
    objective_unit: float

    @staticmethod
    def of(program: Program) -> Scaling:
        return Scaling.with_units(program, np.exp2(np.round(_log_units(program))))

    @staticmethod
    def with_units(program: Program, unit: Floats) -> Scaling:
        return Scaling(unit, cost_unit(Scaling(unit, 1.0).costs(program)))

    def costs(self, program: Program) -> Floats:
        """By column, about what one of its units adds to the unscaled objective."""
        unit = self.unit[: program.width]
        costs = np.abs(program.cost * unit)
        if program.hessian is not None:
            costs = np.maximum(costs, abs(program.hessian) @ unit * unit)
        return costs

    def program(self, program: Program) -> Program:
        n, old = program.width, program.matrix
        data = old.data * self.unit[old.indices] / self.unit[n + row_of_each(old)]
        hessian = program.hessian
        if hessian is not None:
            unit = sparse.diags_array(self.unit[:n])
            hessian = sparse.csr_array(unit @ hessian @ unit / self.objective_unit)
        return Program(
            hessian=hessian,
            cost=program.cost * self.unit[:n] / self.objective_unit,
            matrix=sparse.csr_array((data, old.indices, old.indptr), shape=old.shape),
            lower=program.lower / self.unit,
            upper=program.upper / self.unit,
            integer=program.integer,
            offset=program.offset / self.objective_unit,
        )

    def slacks(self, slacks: Slacks) -> Slacks:
        return Slacks(slacks.entry, slacks.sign, slacks.bound / self.unit[slacks.entry])

    def system(self, system: Complementarity) -> Complementarity:
        return Complementarity(
            self.program(system.program), self.slacks(system.first), self.slacks(system.second)
        )

    def of_pairs(self, system: Complementarity) -> Floats:
        """The units of the system's `members`."""
        return self.unit[np.array([system.first.entry, system.second.entry])]

    def restore(self, point: Floats) -> Floats:
        """Scaled values of the leading entries, in the original units."""
        return point * self.unit[: len(point)]


def cost_unit(cost: Floats) -> float:
    """Midway between the smallest and largest cost, so that a tie-breaking term stays visible.

    If they are too far apart for that, the one that is further from 1 is taken for the odd one:
    noise such as 1e-17 may vanish, and a penalty such as 1e15 may stay large.
    """
    sizes = np.log2(np.abs(cost[cost != 0]))
    if not len(sizes):
        return 1.0
    least, most = sizes.min(), sizes.max()
    unit = (least + most) / 2 if most - least <= 28 else np.clip(0, least + 14, most - 14)
    return float(np.exp2(np.round(max(unit, most - 56))))


def _log_units(program: Program) -> Floats:
    n, size, matrix = program.width, len(program.lower), program.matrix
    rows, columns, sizes = n + row_of_each(matrix), matrix.indices, np.abs(matrix.data)
    largest = np.zeros(size)
    np.maximum.at(largest, rows, sizes)
    np.maximum.at(largest, columns, sizes)
    matters = sizes > tolerances.NEGLIGIBLE * np.minimum(largest[rows], largest[columns])
    rows, columns, logs = rows[matters], columns[matters], np.log2(sizes[matters])

    # A coefficient of an integer column counts as a right-hand side, as it is often a big-M.
    whole = program.integer[columns]
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    stated = np.flatnonzero((bounds > 0) & (bounds < np.inf))
    holders = np.concatenate([stated % max(size, 1), rows[whole]])
    amounts = np.concatenate([np.log2(bounds[stated]), logs[whole]])
    # A bound that zero satisfies may stand for infinity, and says little of the values' sizes.
    loose = np.concatenate([program.lower < 0, program.upper > 0])[stated]
    loose = np.concatenate([loose, np.ones(whole.sum(), dtype=bool)])
    gated, least_unit = rows[whole], logs[whole] - _LARGEST_BIG_M
    rows, columns, logs = rows[~whole], columns[~whole], logs[~whole]

    unit = np.zeros(size)
    pattern = adjacency(size, rows, columns)
    across, totals = pattern.T, group_sum(logs, rows, size) - group_sum(logs, columns, size)
    counts = np.maximum(np.diff(pattern.indptr) + np.bincount(columns, minlength=size), 1)
    for _ in range(_PASSES):  # Each becomes the mean of what its coefficients ask for.
        unit[n:] = ((totals + pattern @ unit) / counts)[n:]
        unit[:n] = ((totals + across @ unit) / counts)[:n]
    part = connected_components(pattern, directed=False)[1]
    unit -= group_mean(unit[:n], part[:n], size)[part]  # Start from the model's own units.
    amounts -= unit[holders]
    unit += _shift(
        np.where(loose, np.minimum(amounts, _LARGEST_LOOSE), amounts), part[holders], size
    )[part]
    unit[:n][program.integer] = 0.0
    np.maximum.at(unit, gated, least_unit)
    return unit


def _shift(amounts: Floats, part: Ints, count: int) -> Floats:
    """For each part, the log of a unit that suits its bounds.

    Values that sink below the tolerances do more harm than large ones, and 1e9 often stands for
    infinity, so stay near the smallest bound. But 1e-8 often stands for zero, so go no further
    below the median than a factor of 2**10, or than the model's own unit.
    """
    order = np.lexsort((amounts, part))
    parts, starts, sizes = np.unique(part[order], return_index=True, return_counts=True)
    least, median = amounts[order[starts]], amounts[order[starts + (sizes - 1) // 2]]
    shift = np.zeros(count)
    shift[parts] = np.clip(least + 3, np.minimum(median - 10, 0), median)
    return shift


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaled(Reduced[B]):
    scaling: Scaling

    def invert(self, points: Sequence[Floats]) -> Floats:
        return self.scaling.restore(points[0])

    def forward(self, point: Floats) -> Sequence[Floats]:
        return [point / self.scaling.unit[: len(point)]]


@dataclass(frozen=True)
class Scale(Reduction[Any, Any]):
    """Restate a program or a system in the units of `scaling`, or else in those that suit it."""

    scaling: Scaling | None = None

    def apply(self, problem: Any, context: Context) -> Scaled[Any]:
        units = self.scaling or Scaling.of(getattr(problem, "program", problem))
        part = units.program(problem) if isinstance(problem, Program) else units.system(problem)
        return Scaled([part], scaling=units, objective_unit=units.objective_unit)
