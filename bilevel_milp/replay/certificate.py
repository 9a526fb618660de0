"""Replay a certificate against a problem, one record at a time, and say what it proves."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import inf
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bilevel_milp.replay import InvalidError, require
from bilevel_milp.replay.conditions import Conditions, Number
from bilevel_milp.replay.proof import Proof
from bilevel_milp.replay.records import Records
from bilevel_milp.replay.statement import Statement, statement

if TYPE_CHECKING:
    from bilevel_milp.problem import Problem

DEFAULT_GAPS = (1e-6, 1e-9)


@dataclass(frozen=True, repr=False)
class Verification:
    """What a certificate proves about a model. Values are exact, and in the model's own sense.

    Attributes:
        valid: Every step holds. This is also the truth value of the whole object.
        status: "optimal", "feasible", "infeasible" or "unbounded"; "unknown" if the certificate
            has no point and rules none out, or is not valid.
        objective: The leader's objective at the certificate's point; None without one, and for
            an unbounded problem.
        bound: No bilevel feasible point is better than this. Only an infinite bound is a float.
            None if the certificate is not valid.
        reason: The first step that fails, or "" if none does.
    """

    valid: bool
    status: str = "unknown"
    objective: Fraction | None = None
    bound: Fraction | float | None = None
    reason: str = ""

    def __bool__(self) -> bool:
        return self.valid

    def __repr__(self) -> str:
        if not self.valid:
            return f"The certificate is not valid. {self.reason}"
        numbers = {"objective": self.objective, "bound": self.bound}
        lines = [f"{k:<11}{_shown(value)}" for k, value in numbers.items() if value is not None]
        return "\n".join([f"status     {self.status}", *lines, "The certificate is valid."])


def _shown(value: Number) -> str:
    if isinstance(value, float):
        return str(value)
    return f"{Decimal(value.numerator) / value.denominator:.15g}"


def replay(problem: Problem, path: str | PathLike[str], gaps: tuple[float, float]) -> Verification:
    """`gaps` are the relative and the absolute one within which a point is called optimal."""
    lines = None
    with Path(path).open("rb") as file:
        try:
            (lines := Records(file)).require_header()
            conditions = Conditions(_same_problem(problem, lines))
            lines.require_whole()
            proof = Proof(conditions)
            while proof.end is None:
                proof.apply(lines.next())
            lines.require_end()
        except InvalidError as error:
            where = f"Line {lines.line}: " if lines and lines.line > 1 else ""
            return Verification(False, reason=f"{where}{error}")
    objective, bound = proof.end
    value = None if isinstance(objective, float) else conditions.sign * objective
    return Verification(True, status_of(objective, bound, gaps), value, conditions.sign * bound)


def allowed_gap(objective: Number, gaps: tuple[float, float]) -> Number:
    relative, absolute = (Fraction(repr(float(gap))) for gap in gaps)
    return max(absolute, relative * abs(objective))


def status_of(objective: Number, bound: Number, gaps: tuple[float, float]) -> str:
    """The minimised `objective` is `inf` without a point, and `-inf` with a ray."""
    if objective == -inf:
        return "unbounded"
    if objective == inf:
        return "infeasible" if bound == inf else "unknown"
    return "optimal" if bound >= objective - allowed_gap(objective, gaps) else "feasible"


def _same_problem(problem: Problem, lines: Records) -> Statement:
    """The model, not the file, states the problem. The file must only agree with it."""
    match lines.next():
        case ["names", list(columns), list(rows)] if {*map(type, columns + rows)} <= {str}:
            stated = statement(problem, columns, rows)
        case _:
            raise InvalidError("It is not the list of names.")
    other = "The certificate is of another model"
    require(
        (len(columns), len(rows)) == (len(stated.columns), len(stated.rows)),
        f"{other}, with {len(columns):,} variables and {len(rows):,} constraints. This one has "
        f"{len(stated.columns):,} and {len(stated.rows):,}.",
    )
    for name, record in zip(stated.names, stated.records(), strict=True):
        require(lines.next() == record, f"{other}: the {record[0]} '{name}' differs.")
    return stated
