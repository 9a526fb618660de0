"""Replay a certificate against a problem, one record at a time, and say what it proves."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import inf
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bilevel_milp.replay import InvalidError, records, require
from bilevel_milp.replay.conditions import Conditions, Form, Number
from bilevel_milp.replay.records import Records, index, rational
from bilevel_milp.replay.statement import Statement, statement
from bilevel_milp.replay.steps import Case, Step, leaf, response, split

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
            objective, bound = _Replay(conditions).to_the_end(lines)
            lines.require_end()
        except InvalidError as error:
            where = f"Line {lines.line}: " if lines and lines.line > 1 else ""
            return Verification(False, reason=f"{where}{error}")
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


class _Replay:
    """What is proved so far. `objective` and `bound` are minimised, and lack the constant.

    The `steps` are all about the present `goal`.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.objective, self.bound = conditions, inf, -inf
        self.point: list[Number] | None = None
        self.steps: list[Step] = []
        self.cases: dict[tuple[Any, ...], Case] = {}  # Steps share one copy of each.
        self.held = 0

    def to_the_end(self, lines: Records) -> tuple[Number, Number]:
        conditions = self.conditions
        if (record := lines.next())[0] != "end":
            is_next = record[0] == "identities" and [*map(type, record)] == [str, list]
            require(is_next, "The certificate is of another model, or lacks its identities.")
            self.goal = self.cost = conditions.linear_cost([*map(self._identity, record[1])])
            while (record := lines.next())[0] != "end":
                self._apply(record)
        proved = self.objective + conditions.constant, self.bound + conditions.constant
        stated = [conditions.sign * _extended(value) for value in record[1:]]
        require(stated == [*proved], "The objective and the bound are not those that were proved.")
        return proved

    def _apply(self, record: list[Any]) -> None:
        conditions, is_on_cost = self.conditions, self.goal is self.cost
        match record:
            case ["leaf" | "split" | "response", number, *_]:
                require(number == len(self.steps), f"This should be step {len(self.steps)}.")
                self.steps.append(step := self._derived(record))
                self.held += 10 + len(step.cases)
                require(len(step.cases) <= records.MOST_DEPTH, _TOO_DEEP)
                require(self.held <= records.MOST_CASES, _TOO_MANY)
            case ["goal", list(terms)] if is_on_cost:
                self.goal, self.steps = Form.of(_terms(terms, conditions.width)), []
            case ["lemma", place]:
                if (value := self._everywhere(place)) == inf:
                    conditions.is_empty = True
                conditions.add(self.goal, -inf if value == inf else value, inf)
                self.goal, self.steps = self.cost, []
            case ["bound", place] if is_on_cost and self.bound == -inf:
                self.bound = self._everywhere(place)
            case ["point", list(values)] if self.objective > -inf:
                conditions.require_point(point := self._vector(values))
                require(point != self.point, "The point is that of the last such record.")
                self.point, self.objective = point, self.cost.at(point)
            case ["ray", list(values)] if self.point is not None and self.objective > -inf:
                conditions.require_ray(self.point, ray := self._vector(values))
                require(self.cost.at(ray) < 0, "The ray does not improve the objective.")
                self.objective = -inf
            case _:
                raise InvalidError("No such record belongs here.")

    def _derived(self, record: list[Any]) -> Step:
        conditions = self.conditions
        match record:
            case ["leaf", _, value, list(cases), list(weights)]:
                step, size = Step(self._cases(cases), _extended(value)), len(conditions.forms)
                return leaf(conditions, self.goal, step, _terms(weights, size))
            case ["split", _, case, one, other]:
                return split(conditions, self._case(case), self._step(one), self._step(other))
            case ["response", _, follower, list(values), list(cases), place]:
                k = index(follower, len(conditions.followers))
                chosen = _terms(values, conditions.width)
                return response(conditions, k, chosen, self._cases(cases), self._step(place))
        raise InvalidError("The step does not have the parts of its kind.")

    def _step(self, place: Any) -> Step:
        return self.steps[index(place, len(self.steps))]

    def _everywhere(self, place: Any) -> Number:
        step = self._step(place)
        require(not step.cases, "The branches do not cover everything: the step assumes a case.")
        return step.value

    def _cases(self, cases: list[Any]) -> frozenset[Case]:
        require(len(cases) <= records.MOST_DEPTH, _TOO_DEEP)
        return frozenset(map(self._case, cases))

    def _case(self, case: Any) -> Case:
        is_case = isinstance(case, list) and [*map(type, case)] == [str, int, str]
        require(is_case, "A case is not a word, a place and a number.")
        if (text := tuple(case)) not in self.cases:
            value = rational(case[2])  # Whole numbers compare faster as `int`.
            self.cases[text] = (
                case[0],
                case[1],
                value.numerator if value.denominator == 1 else value,
            )
        return self.cases[text]

    def _identity(self, item: Any) -> tuple[int, int, Number]:
        require(isinstance(item, list) and len(item) == 3, "An identity has not three parts.")
        width, size = self.conditions.width, len(self.conditions.forms)
        return index(item[0], width), index(item[1], size), rational(item[2])

    def _vector(self, values: list[Any]) -> list[Number]:
        require(len(values) == self.conditions.width, "There is not one value for each column.")
        return [*map(rational, values)]


_TOO_DEEP = f"A step is deeper than {records.MOST_DEPTH:,} cases."
_TOO_MANY = f"The steps have more than {records.MOST_CASES:,} cases in all."


def _extended(text: Any) -> Number:
    return float(text) if text in ("inf", "-inf") else rational(text)


def _terms(items: list[Any], count: int) -> dict[int, Number]:
    are_pairs = all(isinstance(item, list) and len(item) == 2 for item in items)
    require(are_pairs, "A term is not a place and a number.")
    terms = {index(place, count): rational(number) for place, number in items}
    require(len(terms) == len(items), "A place has two terms.")
    return terms
