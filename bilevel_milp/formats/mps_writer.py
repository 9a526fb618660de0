"""The text of a free-format MPS file, with nothing left to a reader's defaults."""

import math
from collections.abc import Iterable, Iterator

from bilevel_milp.errors import UnsupportedError
from bilevel_milp.formats.names import distinct
from bilevel_milp.formats.single_level import SingleLevel
from bilevel_milp.problem import Columns, Rows
from bilevel_milp.tolerances import INFINITE


def mps_lines(model: SingleLevel, comments: Iterable[str] = ()) -> Iterator[str]:
    """The names must be legal already. Numbers keep every digit."""
    columns, rows, objective = model.columns, model.rows, model.objective
    if not len(columns):
        raise UnsupportedError("The problem has no variable that is not fixed, and MPS needs one.")
    rhs, ranges, bounds = distinct(["RHS", "RNG", "BND"], taken=(*rows.names, *columns.names))
    senses = [_sense(*row) for row in _limits(rows)]
    yield from comments
    yield f"NAME {model.name}\n"
    if objective.maximize:
        yield "OBJSENSE\n    MAX\n"
    yield f"ROWS\n N  {objective.name}\n"
    yield from (f" {kind}  {name}\n" for name, kind, _, _ in senses)
    yield "COLUMNS\n"
    yield from _column_lines(model)
    yield "RHS\n"
    if objective.constant:
        _require_held(objective.name, objective.constant)
        yield _entry(rhs, objective.name, -objective.stated(objective.constant))
    yield from (_entry(rhs, name, side) for name, _, side, _ in senses if side)
    if any(width for *_, width in senses):
        yield "RANGES\n"
        yield from (_entry(ranges, name, width) for name, _, _, width in senses if width)
    yield "BOUNDS\n"
    for (name, lower, upper), integer in zip(_limits(columns), columns.integer, strict=True):
        for kind, value in _bounds(lower, upper, integer):
            yield f" {kind} {bounds:<8}  {name:<8}  {value}".rstrip() + "\n"
    yield "ENDATA\n"


def _entry(first: str, second: str, value: float) -> str:
    return f"    {first:<8}  {second:<8}  {value!r}\n"


def _column_lines(model: SingleLevel) -> Iterator[str]:
    matrix, objective, row_names = model.rows.matrix.tocsc(), model.objective, model.rows.names
    costs, marked = (objective.sign * objective.cost + 0.0).tolist(), False
    for j, name in enumerate(model.columns.names):
        if model.columns.integer[j] != marked:
            marked = not marked
            yield _marker(marked)
        span = slice(matrix.indptr[j], matrix.indptr[j + 1])
        if costs[j] or span.start == span.stop:
            yield _entry(name, objective.name, costs[j])
        for i, value in zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True):
            yield _entry(name, row_names[i], value)
    if marked:
        yield _marker(False)


def _marker(opens: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if opens else 'INTEND'}'\n"


def _limits(table: Columns | Rows) -> Iterator[tuple[str, float, float]]:
    for name, lower, upper in zip(
        table.names, table.lower.tolist(), table.upper.tolist(), strict=True
    ):
        _require_held(name, lower, upper)
        yield name, lower, upper


def _sense(name: str, lower: float, upper: float) -> tuple[str, str, float, float]:
    """The row's name, type, right-hand side and range."""
    if lower == upper:
        return name, "E", upper, 0.0
    if lower == -math.inf:  # Readers drop a free row of type N, and the AUX file may name it.
        return name, "L", min(upper, 1e30), 0.0
    if upper == math.inf:
        return name, "G", lower, 0.0
    if lower > upper:
        raise UnsupportedError(
            f"The constraint '{name}' has its lower side above its upper, which one MPS row "
            "cannot state. Correct it, or make it two constraints."
        )
    # A reader adds the range to the side that is given. Rounding harms the larger side less.
    if abs(lower) <= abs(upper):
        return name, "G", lower, upper - lower
    return name, "L", upper, upper - lower


def _bounds(lower: float, upper: float, integer: bool) -> Iterator[tuple[str, float | str]]:
    """Readers disagree on an integer column without bounds, and on a lone negative upper bound."""
    if lower == upper:
        yield "FX", upper
    elif (lower, upper) == (-math.inf, math.inf):
        yield "FR", ""
    else:
        if lower or upper < 0:
            yield ("MI", "") if lower == -math.inf else ("LO", lower)
        if upper < math.inf or integer:
            yield ("PL", "") if upper == math.inf else ("UP", upper)


def _require_held(name: str, *values: float) -> None:
    for value in values:
        if INFINITE <= abs(value) < math.inf:
            raise UnsupportedError(
                f"'{name}' has the bound or constant {value:g}, which a model file would turn into "
                "infinity. Leave it out if that is what it means, or rescale it."
            )
