"""The single-level forms: a linear, quadratic or nonlinear program, and complementarity pairs.

With pairs `s_i >= 0`, `u_i >= 0`, `s_i u_i = 0` it is a program with complementarity constraints.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import arrays, tolerances
from bilevel_milp.arrays import Floats, Ints, Mask

if TYPE_CHECKING:  # The search's worker processes start sooner without Pyomo.
    from bilevel_milp.expressions.functions import Function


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

    def __post_init__(self) -> None:
        # Matrices share index arrays, and SciPy sorts those in place for operations such as `abs`.
        if not self.matrix.has_canonical_format:
            object.__setattr__(self, "matrix", matrix := self.matrix.copy())
            matrix.sum_duplicates()

    @staticmethod
    def continuous(cost: Floats, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Program:
        return Program(cost, matrix, lower, upper, np.zeros(len(cost), dtype=bool))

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
        matrix = arrays.submatrix(self.matrix, rows, columns)
        hessian = (
            None
            if self.hessian is None
            else arrays.or_none(arrays.submatrix(self.hessian, columns, columns))
        )
        bounds, integer = (self.lower[kept], self.upper[kept]), self.integer[columns]
        return Program(self.cost[columns], matrix, *bounds, integer, self.offset, hessian)

    def box(self) -> tuple[Floats, Floats, Mask]:
        """The columns' lower bounds, upper bounds and integrality."""
        return self.lower[: self.width], self.upper[: self.width], self.integer

    def settled(self, point: Floats) -> Floats:
        return arrays.settled(point, *self.box())

    def fractional(self, point: Floats) -> Mask:
        """The integer columns whose values are not whole."""
        return self.integer & (np.abs(point - self.settled(point)) > self.integrality)

    @cached_property
    def integrality(self) -> Floats:
        """By column, how far from an integer it may be, so that rounding changes no row or cost."""
        largest = np.maximum(np.abs(self.cost), 1.0)
        np.maximum.at(largest, self.matrix.indices, np.abs(self.matrix.data))
        return tolerances.INTEGRALITY / largest

    def satisfies(self, point: Floats) -> bool:
        """Whether a point that is within its bounds satisfies the rows, up to rounding."""
        matrix, n = self.matrix, self.width
        excess = np.maximum(self.lower[n:] - (rows := matrix @ point), rows - self.upper[n:])
        if not (doubtful := excess > tolerances.ZERO).any():
            return True
        terms = abs(matrix) @ np.abs(point)
        return bool((excess <= tolerances.ZERO + tolerances.LAST_DIGITS * terms)[doubtful].all())

    def bounds(self) -> tuple[Floats, Floats]:
        """Copies of `lower` and `upper`, to edit."""
        return self.lower.copy(), self.upper.copy()

    def fixed(self, columns: Ints | Mask, values: Floats | float) -> Program:
        """The program with these columns held at the values."""
        lower, upper = self.bounds()
        lower[: self.width][columns] = upper[: self.width][columns] = values
        return replace(self, lower=lower, upper=upper)

    def with_whole_bounds(self) -> Program:
        """The program with the bounds of its integer columns rounded inward."""
        (lower, upper), whole = self.bounds(), self.integer.nonzero()[0]
        lower[whole] = np.ceil(lower[whole] - tolerances.INTEGRALITY)
        upper[whole] = np.floor(upper[whole] + tolerances.INTEGRALITY)
        return replace(self, lower=lower, upper=upper)

    def recession_cone(self) -> Program:
        """The same cost over the rays of the feasible set."""
        lower = np.where(self.lower > -np.inf, 0.0, -np.inf)
        upper = np.where(self.upper < np.inf, 0.0, np.inf)
        return replace(self, lower=lower, upper=upper, offset=0.0)

    def with_columns(
        self,
        count: int,
        lower: Floats | float = 0.0,
        upper: Floats | float = np.inf,
        integer: bool = False,
    ) -> Program:
        """Append columns that have no cost and are in no row. Rows' entries move up."""
        width, hessian = self.width + count, self.hessian
        if hessian is not None:
            hessian = sparse.block_diag([hessian, sparse.csr_array((count, count))], "csr")
        return replace(
            self,
            cost=np.concatenate([self.cost, np.zeros(count)]),
            matrix=arrays.renumbered(self.matrix, width),
            hessian=hessian,
            lower=np.insert(self.lower, self.width, np.full(count, lower)),
            upper=np.insert(self.upper, self.width, np.full(count, upper)),
            integer=np.concatenate([self.integer, np.full(count, integer)]),
        )

    def with_rows(
        self, rows: Any, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
    ) -> Program:
        """Append the rows of a matrix, or of a list of vectors. One limit may serve them all."""
        count = (matrix := sparse.csr_array(rows)).shape[0]
        return replace(
            self,
            matrix=arrays.stacked(self.matrix, matrix),
            lower=np.concatenate([self.lower, np.full(count, lower)]),
            upper=np.concatenate([self.upper, np.full(count, upper)]),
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
        rows = arrays.under_identity(program.matrix)[self.entry]
        rows.data *= np.repeat(self.sign, np.diff(rows.indptr))
        return rows, -self.sign * self.bound

    def gradient(self, program: Program, weights: Floats) -> Floats:
        """By column, the gradient of `weights @ slacks`."""
        pull = arrays.group_sum(self.sign * weights, self.entry, len(program.lower))
        return pull[: program.width] + program.columns @ pull[program.width :]

    def at_zero(self, program: Program, which: Ints | Mask) -> tuple[Floats, Floats]:
        """The program's bounds, with the chosen slacks held at zero."""
        self.tighten(which, *(bounds := program.bounds()))
        return bounds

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

    def within(self, first: Floats | float, second: Floats) -> Complementarity:
        """The system with caps on the pairs' members."""
        lower, upper = self.program.bounds()
        for slacks, cap in ((self.first, first), (self.second, second)):
            slacks.tighten(np.arange(len(slacks)), lower, upper, cap)
        return replace(self, program=replace(self.program, lower=lower, upper=upper))

    def piece(self, first_is_zero: Mask, limits: Floats | None = None) -> Program:
        """The program that is left once every pair is decided. `limits` caps the `members`."""
        caps = np.where([first_is_zero, ~first_is_zero], 0.0, np.inf if limits is None else limits)
        return self.within(*caps).program


class NonlinearRow(NamedTuple):
    """`kind` and `name` place it in a reformulated model. The problem's own rows have no kind."""

    function: Function
    lower: float
    upper: float
    kind: str = ""
    name: str = ""


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """Minimise `objective` within bounds and rows, with a zero in each line of `pairs`.

    The first `primal` columns are the problem's own.
    """

    objective: Function
    primal: int
    lower: Floats
    upper: Floats
    integer: Mask
    rows: list[NonlinearRow]
    pairs: Ints
