"""A linear multilevel problem in whole numbers, and the regions that its search speaks of.

Whether a level is indifferent, or just able to make a move, decides what those above it get. So
nothing here is rounded. A float is read as the short fraction that it stands for, if there is one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import lcm, mpq, mpz
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, under_identity
from bilevel_milp.engine import Slacks
from bilevel_milp.engine.exact_simplex import Inequality, Integers, Point, primitive, sign, zeros
from bilevel_milp.engine.verify.rational import fraction
from bilevel_milp.problem import Problem, entry_owners
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling

_SHORT, _ULPS = 10**5, 4  # A short fraction's largest denominator, and how near a float must be.


class Region(NamedTuple):
    """The points at which some rows are tight, some are slack, and further inequalities hold.

    A set of the statement's rows is an integer with a bit for each.
    """

    tight: int = 0
    slack: int = 0
    others: tuple[Inequality, ...] = ()

    def meet(self, other: Region) -> Region:
        others = distinct([*self.others, *other.others])
        return Region(self.tight | other.tight, self.slack | other.slack, others)


class RowRegions:
    """Regions that only say which rows are tight and which are slack."""

    def __init__(self) -> None:
        self._by_tight: dict[int, set[int]] = {}

    def add(self, region: Region) -> None:
        self._by_tight.setdefault(region.tight, set()).add(region.slack)

    def around(self, slack: int) -> list[Region]:
        """Those that hold the points with just these rows slack."""
        tight = ~slack
        return [
            Region(kept, stopping)
            for kept, each in self._by_tight.items()
            if not kept & slack
            for stopping in each
            if not stopping & tight
        ]


class Verdict(NamedTuple):
    """A region around a point, in which every point is optimal for a level, or none is."""

    is_optimal: bool
    region: Region


class Statement:
    """Every bound and row, as terms of `(z, 1)`.

    Attributes:
        rows, equations: The terms that must be nonnegative, and those that must be zero.
        slacks: The `rows` over the relaxation's entries.
        costs: By owner, the terms of its objective, times some positive number.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, program = problem, relaxation(problem)
        matrix, owners = under_identity(program.matrix), entry_owners(problem)
        sides, equal = (
            np.column_stack([program.lower, program.upper]),
            program.lower == program.upper,
        )
        entry, is_upper = np.nonzero(np.isfinite(sides) & ~equal[:, None])
        self.slacks = Slacks(entry, 1.0 - 2.0 * is_upper, sides[entry, is_upper])
        self.rows = _terms(*self.slacks.as_rows(program))
        self.equations = _terms(matrix[np.flatnonzero(equal)], -program.lower[equal])
        self._row_owner, self._equation_owner = owners[entry], owners[equal]
        objectives = enumerate((problem.leader, *problem.followers), -1)
        self.costs = {k: whole([*objective.cost, 0.0]) for k, objective in objectives}

    def owned_by(self, owners: list[int]) -> tuple[dict[int, Integers], Integers]:
        """Their rows by number, and their equations."""
        rows = np.flatnonzero(np.isin(self._row_owner, owners)).tolist()
        return {i: self.rows[i] for i in rows}, self.equations[
            np.isin(self._equation_owner, owners)
        ]

    def less(self, j: int, value: Any) -> Integers:
        """The terms of `z[j] - value`."""
        terms = zeros(self.rows.shape[1])
        terms[j], terms[-1] = mpq(value).denominator, -mpq(value).numerator
        return terms

    def box(self, columns: Iterable[int], lower: Any, upper: Any) -> Iterator[Inequality]:
        """The bounds of these columns, from two sequences of exact numbers by column."""
        for j in columns:
            yield Inequality(self.less(j, lower[j]))
            yield Inequality(-self.less(j, upper[j]))


def bits(rows: Iterable[int] | Ints) -> int:
    return sum(1 << int(i) for i in set(rows))


def members(rows: int) -> Iterator[int]:
    while rows:
        yield (lowest := rows & -rows).bit_length() - 1
        rows ^= lowest


def distinct(inequalities: Iterable[Inequality]) -> tuple[Inequality, ...]:
    """Without repeats, and without those that hold everywhere."""
    return tuple(
        {
            (*each.terms, each.strict): each
            for each in inequalities
            if any(each.terms[:-1]) or sign(each.terms[-1:]) < each.strict
        }.values()
    )


@lru_cache(maxsize=2**14)
def rational(number: float) -> Any:
    short = Fraction(number).limit_denominator(_SHORT)
    return mpq(short) if abs(short - number) <= _ULPS * math.ulp(number) else fraction(number)


def whole(numbers: Iterable[Any]) -> Integers:
    """The least positive multiple of the floats or fractions in which all are whole."""
    exact = [rational(float(each)) if isinstance(each, float) else mpq(each) for each in numbers]
    scale = lcm(*(each.denominator for each in exact))
    return primitive(np.array([mpz(each * scale) for each in exact], dtype=object))


def exact_point(values: Iterable[Any]) -> Point:
    return whole([*values, 1])[:, None]


def plain_part(point: Point) -> int:
    """The column of the plain numbers. The large symbols come before it, and the small after."""
    return int(np.flatnonzero(point[-1])[0])


def fractions(point: Point) -> Integers:
    """The plain part of each variable."""
    plain = point[:, plain_part(point)]
    return plain[:-1] / mpq(plain[-1])


def floats(point: Point) -> Floats:
    return fractions(point).astype(float)


def rounding_of(problem: Problem, values: Floats) -> Floats:
    """How far each value may be from the one that is meant. A short fraction is meant as it is."""
    exact = (rational(value) for value in values.tolist())
    is_short = [abs(each.numerator) * each.denominator < _SHORT**2 for each in exact]
    sizes = np.maximum(np.abs(values), np.minimum(relaxed_scaling(problem).unit[: len(values)], 1))
    return np.where(is_short | problem.columns.integer, 0.0, tolerances.ROUNDING * sizes)


def _terms(matrix: sparse.csr_array, constants: Floats) -> Integers:
    terms = zeros(len(constants), matrix.shape[1] + 1)
    for row, constant, start, end in zip(
        terms, constants, matrix.indptr, matrix.indptr[1:], strict=False
    ):
        row[[*matrix.indices[start:end], -1]] = whole([*matrix.data[start:end], constant])
    return terms
