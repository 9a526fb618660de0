"""Read the values of variables from a solution file, whichever program or person wrote it."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from bilevel_milp.formats.csv_text import from_text
from bilevel_milp.formats.solution_writer import FORMAT, VERSION
from bilevel_milp.formats.source import Source, quoted

_NAME_TITLES = ("name", "variable", "var", "column", "")
LATER_RELEASE = "A later release wrote this file. Upgrade bilevel-milp."
_BOBILIB = ("upper_level_decisions", "lower_level_decisions")
_NO_POINT = "The file holds no values. Did the solve find a point?"
# SCIP writes each variable's cost after its value.
_PAIR = re.compile(r"(.+?)(?:\s*[=:]\s*|\s+)([^\s=:]+)(?:\s+\(obj:.*\))?")


class Value(NamedTuple):
    line: int | None
    name: str
    value: float


def read_values(source: Source) -> list[Value]:
    """JSON, a CSV table, or lines of `name value`. The content tells which."""
    if source.text.lstrip().startswith(("{", "[")) or source.path.suffix.lower() == ".json":
        values = list(_json_values(source))
    else:
        cells = _table_cells(source)
        values = _numbers(source, list(_line_cells(source)) if cells is None else cells)
    if not values:
        raise source.error(None, _NO_POINT)
    return values


def read_levels(source: Source) -> dict[str, str]:
    """Each variable's level, if the file is a table that has them."""
    return {name: from_text(level) for _, name, level in _table_cells(source, "level") or ()}


class _Pairs(list[tuple[str, Any]]):
    """A JSON object, with any repeated key kept so that it can be refused."""


def _json_values(source: Source) -> Iterator[Value]:
    try:
        found = json.loads(source.text, object_pairs_hook=_Pairs, parse_int=float)
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"This is not valid JSON: {error.msg}.") from error
    except RecursionError as error:
        raise source.error(None, "The JSON is nested too deeply.") from error
    if isinstance(found, _Pairs):
        fields = {key.strip().lower(): value for key, value in found}
        version = fields.get("version") if fields.get("format") == FORMAT else None
        if isinstance(version, float) and version > VERSION:
            raise source.error(None, LATER_RELEASE)
        if isinstance(fields.get("variables"), list):
            found = fields["variables"]
        elif fields.keys() & _BOBILIB:  # Both are null where no point is known.
            levels = [fields.get(key) or _Pairs() for key in _BOBILIB]
            if not all(isinstance(level, _Pairs) for level in levels):
                raise source.error(None, f"{' and '.join(_BOBILIB)} must map names to values.")
            found = _Pairs(levels[0] + levels[1])
    if not isinstance(found, list):
        raise source.error(1, "The JSON must map each variable's name to its value.")
    for name, value in found if isinstance(found, _Pairs) else map(_record, found):
        if not isinstance(name, str):
            raise source.error(None, 'Each item of the list needs a "name" and a "value".')
        if isinstance(value, _Pairs):
            value = _record(value)[1]
        word = value.strip() if isinstance(value, str) else json.dumps(value)
        yield Value(None, name.strip(), source.number(None, word, f"The value of {quoted(name)}"))


def _record(item: Any) -> tuple[Any, Any]:
    fields = {key.lower(): value for key, value in item} if isinstance(item, _Pairs) else {}
    return fields.get("name", fields.get("variable")), fields.get("value")


def _table_cells(source: Source, title: str = "value") -> list[tuple[int, str, str]] | None:
    """Line, name and value from the rows under a header, or None if the file is not a table."""
    for delimiter in ",;\t|":
        rows = _rows(source, delimiter)
        for place, (_, header) in enumerate(rows[:20]):
            titles = [cell.lower() for cell in header]
            name = next((titles.index(each) for each in _NAME_TITLES if each in titles), None)
            if name is not None and title in titles:
                return list(_under_header(source, rows[place:], name, titles.index(title)))
    if source.path.suffix.lower() == ".csv" and title == "value":
        for delimiter in ";\t,":
            rows = _rows(source, delimiter)
            if all(len(cells) == 2 for _, cells in rows):
                return [(line, from_text(name), value) for line, (name, value) in rows]
        raise source.error(1, "The table needs a header with the columns 'name' and 'value'.")
    return None


def _rows(source: Source, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(source.text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("# ")]


def _under_header(
    source: Source, rows: list[tuple[int, list[str]]], name: int, value: int
) -> Iterator[tuple[int, str, str]]:
    (_, header), *body = rows
    width = max(k for k, title in enumerate(header) if title) + 1
    for line, cells in body:
        if len(cells) <= max(name, value) or any(cells[width:]):
            cause = f"The header has {width} cells, and this row has {len(cells)}."
            raise source.error(line, f"{cause} Put quotes round a cell that holds the separator.")
        yield line, from_text(cells[name]), cells[value]


def _line_cells(source: Source) -> Iterator[tuple[int, str, str]]:
    lines = [(number, line.strip()) for number, line in enumerate(source.text.split("\n"), 1)]
    start = next((number for number, line in lines if line.startswith("# Columns")), 0)
    for number, line in lines[start:]:  # HiGHS lists the columns, then the rows, then the duals.
        if start and line.startswith("# Rows"):
            return
        if not line or line.startswith("#"):
            continue
        if re.match("(solution status|objective value):|=obj=", line, re.I):
            continue
        if not (pair := _PAIR.fullmatch(line)):
            raise source.error(number, f"A line has a name and a value, not {quoted(line)}.")
        yield number, pair[1], pair[2]


def _numbers(source: Source, cells: list[tuple[int, str, str]]) -> list[Value]:
    """A comma is a decimal mark if some value proves it: 1,500 alone could be either."""
    words = [word for _, _, word in cells]
    if not any(words):
        return []
    proof = (w for w in words if "," in w and not re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", w))
    if any(proof) and not any("." in word for word in words):
        words = [word.replace(",", ".") if word.count(",") == 1 else word for word in words]
    return [
        Value(line, name, source.number(line, word, f"The value of {quoted(name)}"))
        for (line, name, _), word in zip(cells, words, strict=True)
    ]
