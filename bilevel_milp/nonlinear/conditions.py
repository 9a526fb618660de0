"""The followers' KKT conditions, by symbolic differentiation.

They are those of `reformulation.kkt`, with gradients that depend on the point. Each inequality has
a column for its slack beside that of its multiplier, so that a pair is two columns.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.nonlinear.curvature import degree, exponent, interval, is_call
from bilevel_milp.nonlinear.functions import Function, subexpressions
from bilevel_milp.nonlinear.problem import NonlinearProblem


class Row(NamedTuple):
    """`kind` and `name` place it in a reformulated model. The problem's own rows have no kind."""

    function: Function
    lower: float
    upper: float
    kind: str = ""
    name: str = ""


class Side(NamedTuple):
    """`sign * (function - bound) >= 0`, or `== 0`. `entry` counts the columns and then the rows."""

    name: str
    owner: int
    entry: int
    function: Function
    sign: float
    bound: float
    is_equality: bool


@dataclass(frozen=True, eq=False)
class System:
    """Minimise `objective` within bounds and rows, with a zero in each line of `pairs`.

    The first `primal` columns are the problem's own.
    """

    objective: Function
    primal: int
    lower: Floats
    upper: Floats
    integer: Mask
    rows: list[Row]
    pairs: Ints


def own_rows(problem: NonlinearProblem) -> list[Row]:
    rows = problem.outline.rows
    return list(map(Row, problem.rows, rows.lower.tolist(), rows.upper.tolist()))


def conditions(problem: NonlinearProblem) -> tuple[System, list[Side]]:
    """The columns are the problem's, a multiplier for each side, and a slack for each pair."""
    outline, z, sides = problem.outline, problem.z, list(_sides(problem))
    columns, n, rows = outline.columns, len(outline.columns), own_rows(problem)

    own = [problem.own(k) for k in range(len(problem.followers))]
    pulls, prices = defaultdict(list), defaultdict(list)
    for column, side in enumerate(sides, n):
        prices[side.entry - n].append(side.sign * z[column])
        for j in side.function.columns & own[side.owner]:
            pulls[j].append(side.sign * side.function.derivatives[j].expression * z[column])
    for objective, its_columns in zip(problem.followers, own, strict=True):
        for j in sorted(its_columns):
            slope = objective.derivatives[j].expression if j in objective.columns else 0.0
            rows.append(_equation(sum(pulls[j]) - slope, "stationarity", columns.names[j]))
    signs = outline.row_signs().tolist() if len(outline.duals.rows) else []
    for j, i in zip(outline.duals.columns.tolist(), outline.duals.rows.tolist(), strict=True):
        rows.append(
            _equation(z[j] - signs[i] * sum(prices[i]), "dual_definition", columns.names[j])
        )

    paired = [column for column, side in enumerate(sides, n) if not side.is_equality]
    pairs = list(enumerate(paired, n + len(sides)))
    for slack, multiplier in pairs:
        side = sides[multiplier - n]
        distance = side.sign * (side.function.expression - side.bound)
        rows.append(_equation(z[slack] - distance, "slack_definition", side.name))

    floors = [-math.inf if side.is_equality else 0.0 for side in sides] + [0.0] * len(pairs)
    system = System(
        problem.leader,
        n,
        np.concatenate([columns.lower, floors]),
        np.concatenate([columns.upper, np.full(len(floors), math.inf)]),
        np.concatenate([columns.integer, np.zeros(len(floors), dtype=bool)]),
        [*rows, *_domains(problem)],
        np.array(pairs, dtype=int).reshape(-1, 2),
    )
    return system, sides


def _equation(expression: Any, kind: str, name: str) -> Row:
    return Row(Function(expression), 0.0, 0.0, kind, name)


def _sides(problem: NonlinearProblem) -> Iterator[Side]:
    """One for each finite bound of a follower's variable, or of a row that it can move."""
    columns, rows = problem.outline.columns, problem.outline.rows
    priced, taken = set(problem.outline.duals.rows.tolist()), set()
    for k in range(len(problem.followers)):
        own = problem.own(k)
        entries: list[Any] = [(columns, j, j, Function(problem.z[j])) for j in sorted(own)]
        entries += [
            (rows, i, len(columns) + i, problem.rows[i])
            for i in problem.rows_of(k)
            if problem.rows[i].columns & own or i in priced
        ]
        for table, i, entry, function in entries:
            lower, upper = float(table.lower[i]), float(table.upper[i])
            both = ((1.0, lower, " (lower)"), (-1.0, upper, " (upper)"))
            finite = [side for side in both[: 1 + (lower != upper)] if math.isfinite(side[1])]
            for sign, bound, label in finite:
                labelled = len(finite) > 1 or (table is columns and lower != upper)
                name = table.names[i] + label * labelled
                while name in taken:  # In a file, a row and a column may share a name.
                    name += "'"
                taken.add(name)
                yield Side(name, k, entry, function, sign, bound, lower == upper)


def _domains(problem: NonlinearProblem) -> Iterator[Row]:
    """Differentiation loses an objective's domain: `1 / y` takes what `log(y)` does not."""
    for follower, function in zip(problem.outline.followers, problem.followers, strict=True):
        for place, node in enumerate(subexpressions(function.expression)):
            restricted = is_call(node, "log", "log10") or (exponent(node) or 0) % 1
            if restricted and degree(node, function.columns) and interval(node.args[0])[0] < 0:
                name = f"{follower.name} ({place})"
                yield Row(Function(node.args[0]), 0.0, math.inf, "domain", name)
