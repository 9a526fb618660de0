"""Objective variables that a nonlinear equality defines: `min v` subject to `a v + g(z) = c`.

No nonlinear equality is convex, but `(c - g(z)) / a` in the place of `v` may well be. The variable
is then held at zero, and its row says what its bounds said, unless they are redundant.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, row_of_each
from bilevel_milp.engine import Context, Reduction
from bilevel_milp.expressions.intervals import EVERYTHING, EmptyError, Interval, enclose
from bilevel_milp.expressions.normal_form import Sum, column, derivative, replaced
from bilevel_milp.expressions.taylor import tangent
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
        with_integers = set(problem.columns.owner[problem.columns.integer].tolist()) - {LEADER}
        for objective in reversed(draft.objectives):
            # An integer follower needs a linear objective, and its rows may have products.
            while objective.owner not in with_integers and definitions.substitute(objective):
                pass
        if not definitions.done:
            return None
        finished = draft.finished()
        return Substituted([finished], width=len(problem.columns), definitions=definitions.done)


class _Definitions:
    def __init__(self, draft: Draft) -> None:
        self._draft, problem, matrix = draft, draft.problem, draft.problem.rows.matrix
        self.done: list[Definition] = []
        self._rows_with: dict[int, set[int]] = defaultdict(set)
        for i, j in zip(row_of_each(matrix).tolist(), matrix.indices.tolist(), strict=True):
            self._rows_with[j].add(i)
        self._spent = {*problem.duals.rows.tolist(), *(i for p in problem.pairs for i in p[:2])}
        self._kept = {j for each in problem.sets for j in each.columns}
        self._kept |= {*problem.duals.columns.tolist(), *np.flatnonzero(problem.columns.integer)}

    def substitute(self, objective: Part) -> bool:
        """Substitute for those of its variables that do not define each other. Say if any did."""
        found: dict[int, Definition] = {}
        used: set[int] = set()
        for j in objective.body.linear:
            each = self._definition(j, objective.owner, frozenset())
            if each and j not in used and not each.value.columns & found.keys():
                found[j], used = each, used | each.value.columns
        draft, values = self._draft, {j: each.value for j, each in found.items()}
        for j, i, _, value in found.values():
            row, self._spent = draft.row(i), self._spent | {i}
            row.body, (row.lower, row.upper) = self._remainder(row, found[j])
            draft.bounds[j] = (0.0, 0.0)
            for k in value.columns:
                self._rows_with[k] |= self._rows_with[j]
        rows = {i for j in found for i in self._rows_with[j]}
        for part in (*draft.objectives, *map(draft.row, sorted(rows))):
            if part.body.columns & values.keys():
                part.body = replaced(part.body, values)
        self.done += found.values()
        return bool(found)

    def _definition(self, j: int, owner: int, above: frozenset[int]) -> Definition | None:
        """From the one equality of `owner` with the column, if that leads to a nonlinear one."""
        draft, rows = self._draft, self._draft.problem.rows
        if draft.owner[j] != owner or j in self._kept:
            return None
        users = {int(rows.owner[i]) for i in self._rows_with[j]}
        users |= {part.owner for part in draft.objectives if j in part.body.columns}
        own = [i for i in self._rows_with[j] - self._spent - above if rows.owner[i] == owner]
        equalities = [i for i in own if rows.lower[i] == rows.upper[i]]
        if len(equalities) != 1 or not users <= {owner, LEADER}:  # Others take it as given.
            return None
        row = draft.row(i := equalities[0])
        rest = row.body - column(j, weight := row.body.linear.get(j, 0.0))
        if not weight or j in rest.columns:
            return None
        if rest.is_affine and not any(self._definition(k, owner, above | {i}) for k in rest.linear):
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
            least, most = enclose(definition.value, self._draft.bounds)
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
