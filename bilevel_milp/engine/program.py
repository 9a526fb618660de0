"""The single-level forms: a linear program, and complementarity pairs over it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, or_none, stacked, submatrix, under_identity


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ z + offset` subject to `lower <= (z, matrix @ z) <= upper`.

    Columns and rows are bounded alike, so both are called *entries* and share one numbering:
    the columns first, then the rows.
    """

    cost: Floats
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    integer: Mask
    offset: float = 0.0
    hessian: sparse.csr_array | None = None
    """Adds `z @ hessian @ z / 2` to the objective. Only `QuadraticSolver` takes notice of it."""

    @property
    def width(self) -> int:
        """The number of columns, which is also the entry of the first row."""
        return len(self.cost)

    def entries(self, point: Floats) -> Floats:
        """The value of every entry at `point`."""
        return np.concatenate([point, self.matrix @ point])

    @cached_property
    def columns(self) -> sparse.csr_array:
        """The transposed matrix."""
        return self.matrix.T.tocsr()

    def gradient(self, weights: Floats) -> Floats:
        """By column, the gradient of `weights @ entries`."""
        return weights[: self.width] + self.columns @ weights[self.width :]

    def conflict(self, ray: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Weights on the entries, from those of `ray` on the rows, if they refute these bounds.

        The weighted entries add up to zero identically, yet the bounds keep the sum below it.
        """
        weight = np.concatenate([self.columns @ ray, -ray])
        weight /= np.abs(weight).max()
        bound = np.where(weight > 0, upper, lower)
        bound[np.isinf(bound) & (np.abs(weight) <= tolerances.ROUNDING)] = 0.0
        terms = weight * bound
        noise = tolerances.ZERO + tolerances.ROUNDING * np.abs(terms).sum()
        return weight if terms.sum() < -noise else None

    def objective(self, point: Floats) -> float:
        curved = 0.0 if self.hessian is None else point @ (self.hessian @ point) / 2
        return float(curved + self.cost @ point + self.offset)

    def slope(self, point: Floats) -> Floats:
        """The objective's gradient."""
        return self.cost if self.hessian is None else self.cost + self.hessian @ point

    def part(self, kept: Mask) -> Program:
        """The program on the `kept` entries alone."""
        if kept.all():
            return self
        columns, rows = kept[: self.width], kept[self.width :]
        matrix = submatrix(self.matrix, rows, columns)
        hessian = None if self.hessian is None else submatrix(self.hessian, columns, columns)
        bounds = self.lower[kept], self.upper[kept]
        return Program(
            self.cost[columns],
            matrix,
            *bounds,
            self.integer[columns],
            self.offset,
            or_none(hessian),
        )

    def settled(self, point: Floats) -> Floats:
        """A solver's point without its noise: integers rounded, and every column within bounds."""
        inside = np.clip(point, self.lower[: self.width], self.upper[: self.width])
        return np.where(self.integer, np.round(inside), inside) + 0.0

    def with_columns(self, lower: Floats, upper: Floats, integer: bool = False) -> Program:
        """Append columns that have no cost and are in no row. Rows' entries move up."""
        count, old = len(lower), self.matrix
        shape = (old.shape[0], self.width + count)
        flat = self.hessian is None
        return replace(
            self,
            cost=np.concatenate([self.cost, np.zeros(count)]),
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), shape=shape),
            hessian=None
            if flat
            else sparse.block_diag([self.hessian, sparse.csr_array((count, count))], "csr"),
            lower=np.insert(self.lower, self.width, lower),
            upper=np.insert(self.upper, self.width, upper),
            integer=np.concatenate([self.integer, np.full(count, integer)]),
        )

    def with_rows(self, matrix: sparse.sparray, lower: Floats, upper: Floats) -> Program:
        """Append rows."""
        return replace(
            self,
            matrix=stacked(self.matrix, sparse.csr_array(matrix)),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
        )


@dataclass(frozen=True, eq=False)
class Slacks:
    """Distances of entries from one of their own finite bounds, hence never negative.

    Slack `i` is `sign[i] * (entry's value - bound[i])`: `sign` is 1 above a lower bound and -1
    below an upper bound.
    """

    entry: Ints
    sign: Floats
    bound: Floats

    @staticmethod
    def above_zero(entries: Ints) -> Slacks:
        """The values of entries whose lower bound is zero."""
        return Slacks(entries, np.ones(len(entries)), np.zeros(len(entries)))

    def __len__(self) -> int:
        return len(self.entry)

    def __getitem__(self, which: Ints | Mask) -> Slacks:
        return Slacks(self.entry[which], self.sign[which], self.bound[which])

    def __add__(self, other: Slacks) -> Slacks:
        """These slacks, then the others."""
        return Slacks(
            np.concatenate([self.entry, other.entry]),
            np.concatenate([self.sign, other.sign]),
            np.concatenate([self.bound, other.bound]),
        )

    def at(self, entries: Floats) -> Floats:
        return self.sign * (entries[self.entry] - self.bound)

    def as_rows(self, program: Program) -> tuple[sparse.csr_array, Floats]:
        """`(matrix, constant)` such that the slacks are `matrix @ z + constant`."""
        rows = under_identity(program.matrix)[self.entry]
        rows.data *= np.repeat(self.sign, np.diff(rows.indptr))
        return rows, -self.sign * self.bound

    def tighten(
        self, which: Ints | Mask, lower: Floats, upper: Floats, limit: Floats | float = 0.0
    ) -> None:
        """Edit the entries' bounds so that the chosen slacks are zero, or at most `limit`.

        Choosing both ends of a range leaves `lower > upper`, which is rightly infeasible.
        """
        entry, sign = self.entry[which], self.sign[which]
        bound, above = self.bound[which] + sign * limit, sign > 0
        upper[entry[above]] = np.minimum(upper[entry[above]], bound[above])
        lower[entry[~above]] = np.maximum(lower[entry[~above]], bound[~above])


@dataclass(frozen=True, eq=False)
class Complementarity:
    """A program in which, for each `i`, `first[i]` or `second[i]` must be zero."""

    program: Program
    first: Slacks
    second: Slacks

    def members(self, point: Floats) -> Floats:
        """Each pair's `first` in row 0, and its `second` in row 1."""
        entries = self.program.entries(point[: self.program.width])
        return np.array([self.first.at(entries), self.second.at(entries)])

    def within(
        self, first: Floats | float = np.inf, second: Floats | float = np.inf
    ) -> Complementarity:
        """The system with caps on the pairs' members."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        for slacks, cap in ((self.first, first), (self.second, second)):
            slacks.tighten(np.arange(len(slacks)), lower, upper, cap)
        return replace(self, program=replace(self.program, lower=lower, upper=upper))

    def piece(self, first_is_zero: Mask, limits: Floats | None = None) -> Program:
        """The program that is left once every pair is decided. `limits` caps the `members`."""
        caps = np.where([first_is_zero, ~first_is_zero], 0.0, np.inf if limits is None else limits)
        return self.within(*caps).program
