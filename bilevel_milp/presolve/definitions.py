"""Objective variables that a nonlinear equality defines: `min v` subject to `a v + g(z) = c`.

No nonlinear equality is convex, but `(c - g(z)) / a` in the place of `v` may well be. The variable
is then held at zero, and its row says what its bounds said, unless they are redundant.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, row_of_each
from bilevel_milp.engine import Context, Reduction
from bilevel_milp.expressions.intervals import EVERYTHING, Box, EmptyError, Interval, enclose
from bilevel_milp.expressions.normal_form import (
    Call,
    Sum,
    column,
    column_of,
    derivative,
    inside,
    replaced,
    total,
)
from bilevel_milp.expressions.taylor import tangent
from bilevel_milp.features import Feature, features
from bilevel_milp.presolve.draft import Draft, Part, Restated
from bilevel_milp.problem import LEADER, Problem


class Definition(NamedTuple):
    """`column` equals `value`, by the equality `row` in which it has the coefficient `weight`."""

    column: int
    row: int
    weight: float
    value: Sum


@dataclass(frozen=True, eq=False, kw_only=True)
class Substituted(Restated):
    """A definition's value may use the columns of later ones."""

    definitions: Sequence[Definition]

    def invert(self, points: Sequence[Floats]) -> Floats:
        point = points[0][: self.width].copy()
        for each in reversed(self.definitions):
            point[each.column] = each.value.at(point)
        return point

    def forward(self, point: Floats) -> Sequence[Floats]:
        point = point.copy()
        point[[each.column for each in self.definitions]] = 0.0
        return [point]

    def invert_duals(self, original: Problem, point: Floats, duals: Floats) -> Floats:
        """A defining row's multiplier makes its variable stationary."""
        linear, duals, owner = tangent(original, point), duals.copy(), original.rows.owner
        by_column = linear.rows.matrix.T.tocsr()
        for j, i, weight, _ in self.definitions:
            if owner[i] != LEADER:
                others = np.where((owner == owner[i]) & (np.arange(len(owner)) != i), duals, 0.0)
                cost = linear.followers[owner[i]].cost[j] - (by_column[[j]] @ others)[0]
                duals[i] += cost / weight
        return duals


class DefinedObjectives(Reduction[Problem, Problem]):
    def accepts(self, problem: Problem) -> bool:
        return problem.expressions is not None

    def apply(self, problem: Problem, context: Context) -> Substituted | None:
        definitions = _Definitions(draft := Draft(problem))
        for objective in reversed(draft.objectives):
            while definitions.substitute(objective, objective.body.linear):
                pass
        return definitions.reduced()


class DefinedFactors(Reduction[Problem, Problem]):
    """A product such as `price * output` may be concave once `price == a - output` is put in."""

    def accepts(self, problem: Problem) -> bool:
        return problem.expressions is None and Feature.NONCONVEX_FOLLOWER in features(problem)

    def apply(self, problem: Problem, context: Context) -> Substituted | None:
        definitions = _Definitions(draft := Draft(problem), even_linear=True)

        def factors(objective: Part) -> list[int]:
            """Free variables first, as they leave no row behind."""
            products = Sum(
                tuple(term for term in objective.body.terms if column_of(term[0]) is None)
            )
            return sorted(products.columns, key=lambda j: (draft.bounds[j] != EVERYTHING, j))

        while sum(definitions.substitute(each, factors(each)) for each in draft.objectives[1:]):
            if (reduced := definitions.reduced()) and not self.accepts(reduced.part):
                return reduced
        return None


def with_objectives_written_out(problem: Problem) -> Problem:
    """The problem with a defining expression, linear or not, for each follower's lone variable."""
    if not any(f.hessian is None and np.count_nonzero(f.cost) == 1 for f in problem.followers):
        return problem
    definitions = _Definitions(draft := Draft(problem), even_linear=True)
    for objective in draft.objectives[1:]:
        if (
            len(columns := objective.body.columns) == 1
            and draft.bounds[min(columns)][1] == math.inf
        ):
            definitions.substitute(objective, columns)
    return reduced.part if (reduced := definitions.reduced()) else problem


class _Definitions:
    def __init__(self, draft: Draft, even_linear: bool = False) -> None:
        self._even_linear = even_linear
        self._draft, problem, matrix = draft, draft.problem, draft.problem.rows.matrix
        self.done: list[Definition] = []
        self._rows_with: dict[int, set[int]] = defaultdict(set)
        for i, j in zip(row_of_each(matrix).tolist(), matrix.indices.tolist(), strict=True):
            self._rows_with[j].add(i)
        self._objectives_with: dict[int, set[int]] = defaultdict(set)  # Now, or earlier.
        for place, objective in enumerate(draft.objectives):
            for j in objective.body.columns:
                self._objectives_with[j].add(place)
        self._spent = {*problem.duals.rows.tolist(), *(i for p in problem.pairs for i in p[:2])}
        self._kept = {j for each in problem.sets for j in each.columns}
        self._kept |= {*problem.duals.columns.tolist(), *np.flatnonzero(problem.columns.integer)}

    def reduced(self) -> Substituted | None:
        if not self.done:
            return None
        width = len(self._draft.problem.columns)
        return Substituted([self._draft.finished()], width=width, definitions=tuple(self.done))

    def substitute(self, objective: Part, columns: Iterable[int]) -> bool:
        """Substitute for those of the columns that do not define each other. Say if any did."""
        found: dict[int, Definition] = {}
        used: set[int] = set()
        for j in columns:
            each = self._definition(j, objective.owner, frozenset())
            if each and j not in used and not each.value.columns & found.keys():
                found[j], used = each, used | each.value.columns
        draft, values = self._draft, {j: each.value for j, each in found.items()}
        for j, i, _, value in found.values():
            row = draft.row(i)
            self._spent.add(i)
            row.body, (row.lower, row.upper) = self._remainder(row, found[j])
            draft.bounds[j] = (0.0, 0.0)
            for k in value.columns:
                self._rows_with[k] |= self._rows_with[j]
                self._objectives_with[k] |= self._objectives_with[j]
        rows = {i for j in found for i in self._rows_with[j]}
        for part in (*self._objectives(found), *map(draft.row, sorted(rows))):
            if part.body.columns & values.keys():
                part.body = replaced(part.body, values)
        self.done += found.values()
        return bool(found)

    def _objectives(self, columns: Iterable[int]) -> list[Part]:
        """All that may hold one of the columns."""
        places = {place for j in columns for place in self._objectives_with[j]}
        return [self._draft.objectives[place] for place in sorted(places)]

    def _definition(self, j: int, owner: int, above: frozenset[int]) -> Definition | None:
        """From the one equality of `owner` with the column, if that leads to a nonlinear one."""
        draft, rows = self._draft, self._draft.problem.rows
        if draft.owner[j] != owner or j in self._kept:
            return None
        users = {int(rows.owner[i]) for i in self._rows_with[j]}
        users |= {part.owner for part in self._objectives([j]) if j in part.body.columns}
        own = [i for i in self._rows_with[j] - self._spent - above if rows.owner[i] == owner]
        equalities = [i for i in own if rows.lower[i] == rows.upper[i]]
        if len(equalities) != 1 or not users <= {owner, LEADER}:  # Others take it as given.
            return None
        row = draft.row(i := equalities[0])
        rest = row.body - column(j, weight := row.body.linear.get(j, 0.0))
        if not weight or j in rest.columns:
            return None
        further = (self._definition(k, owner, above | {i}) for k in rest.linear)
        if rest.is_affine and not (self._even_linear or any(further)):
            return None
        found = Definition(j, i, weight, (-rest + row.upper) * (1 / weight))
        if rest.is_affine or self._bounds(found) == EVERYTHING:
            return found
        # A nonlinear row stays. That is a gain only if the equality was not convex for a follower.
        slopes = (derivative(rest, k) for k in rest.columns if draft.owner[k] == owner != LEADER)
        return found if any(draft.uses_own(slope, owner) for slope in slopes) else None

    def _bounds(self, definition: Definition) -> Interval:
        """Those of the variable's bounds that its value does not keep anyway."""
        low, high = self._draft.bounds[definition.column]
        try:
            least, most = _range(definition.value, self._draft.bounds)
        except EmptyError:
            return low, high
        noise = tolerances.ROUNDING * max(
            abs(end) for end in (1, least, most) if abs(end) < math.inf
        )
        noise = min(noise, tolerances.ZERO)
        return low if least < low - noise else -math.inf, high if most > high + noise else math.inf

    def _remainder(self, row: Part, definition: Definition) -> tuple[Sum, Interval]:
        """The row without its variable, and bounds that stand for the variable's."""
        j, _, weight, _ = definition
        if (bounds := self._bounds(definition)) == EVERYTHING:
            return Sum(), EVERYTHING
        low, high = sorted(row.upper - weight * bound for bound in bounds)
        return row.body - column(j, weight), (low, high)


def _range(value: Sum, box: Box) -> Interval:
    """As `enclose`, but knowing that `|e|` is at least `e` and `-e`, as `max(0, e)` needs."""
    least, most = enclose(value, box)
    for sign in (1.0, -1.0):
        parts: list[Sum | float] = [value.constant]
        for term, weight in value.terms:
            (factor, power), *others = term
            is_abs = isinstance(factor, Call) and factor.name == "abs" and power == 1 and not others
            lower = is_abs and weight > 0
            parts.append(inside(factor) * (sign * weight) if lower else Sum(((term, weight),)))
        least = max(least, enclose(total(parts), box)[0])
    return least, most
