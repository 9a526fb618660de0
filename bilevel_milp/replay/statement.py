"""A `Problem` as plain data, with nothing simplified. Each float becomes its shortest decimal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from bilevel_milp.replay import require

if TYPE_CHECKING:
    from bilevel_milp import problem as stated

LEADER = -1


class Column(NamedTuple):
    owner: int
    lower: str
    upper: str
    integer: bool


class Row(NamedTuple):
    owner: int
    lower: str
    upper: str
    terms: list[list[Any]]  # Each is a column and its coefficient.


class Objective(NamedTuple):
    maximize: bool
    constant: str
    terms: list[list[Any]]
    products: list[list[Any]]  # Each is two columns and their coefficient.


class Dual(NamedTuple):
    column: int
    row: int


class Statement(NamedTuple):
    """The leader's objective comes first. `names` has one for each item of the other lists."""

    columns: list[Column]
    rows: list[Row]
    objectives: list[Objective]
    duals: list[Dual]
    names: list[str]

    def records(self) -> list[list[Any]]:
        items = [*self.columns, *self.rows, *self.objectives, *self.duals]
        return [[type(item).__name__.lower(), *item] for item in items]


def statement(
    problem: stated.Problem, column_names: Sequence[str] = (), row_names: Sequence[str] = ()
) -> Statement:
    """The columns and rows come in the order of the names given, if those are the problem's."""
    choices = problem.pairs, problem.indicators, problem.sets, problem.tie_breaks
    is_plain = not (problem.expressions or problem.parents or any(choices))
    require(is_plain, "The model is not a linear problem with two levels.")
    columns, rows, players = problem.columns, problem.rows, [problem.leader, *problem.followers]
    place, row_place = _places(columns.names, column_names), _places(rows.names, row_names)

    terms: list[list[list[Any]]] = [[] for _ in rows.names]
    for i, j, a in _nonzeros(rows.matrix):
        terms[i].append([place[j], _text(a)])
    links = zip(problem.duals.columns.tolist(), problem.duals.rows.tolist(), strict=True)
    duals = sorted(Dual(place[j], row_place[i]) for j, i in links)
    names = [columns.names[j] for j in place]
    return Statement(
        [Column(*_limits(columns, j), bool(columns.integer[j])) for j in place],
        [Row(*_limits(rows, i), sorted(terms[i])) for i in row_place],
        [_objective(player, place) for player in players],
        duals,
        names
        + [rows.names[i] for i in row_place]
        + [player.name for player in players]
        + [names[dual.column] for dual in duals],
    )


def _places(names: Sequence[str], wanted: Sequence[str]) -> dict[int, int]:
    """The new place of each old one, in the new order."""
    old = {name: k for k, name in enumerate(names)}
    are_same = len(old) == len(names) and sorted(wanted) == sorted(names)
    order = [old[name] for name in wanted] if are_same else range(len(names))
    return {k: new for new, k in enumerate(order)}


def _limits(table: stated.Columns | stated.Rows, k: int) -> tuple[int, str, str]:
    return int(table.owner[k]), _text(table.lower[k]), _text(table.upper[k])


def _objective(player: stated.Objective, place: dict[int, int]) -> Objective:
    """A `Problem` holds a maximised objective negated, and a square's coefficient doubled."""
    sign = -1 if player.maximize else 1
    terms = [[place[j], _text(sign * player.cost[j])] for j in player.cost.nonzero()[0].tolist()]
    products = [
        [*sorted((place[i], place[j])), _text(sign * (a if i < j else a / 2))]
        for i, j, a in ([] if player.hessian is None else _nonzeros(player.hessian))
        if i <= j
    ]
    return Objective(sign < 0, _text(sign * player.constant), sorted(terms), sorted(products))


def _nonzeros(matrix: Any) -> list[tuple[int, int, float]]:
    cells = matrix.tocoo()
    return list(zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True))


def _text(number: float) -> str:
    return repr(float(number) + 0.0)  # Adding zero turns -0.0 into 0.0.
