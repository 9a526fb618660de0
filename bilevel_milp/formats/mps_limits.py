"""Check an MPS file's RHS, RANGES and BOUNDS, and restate them in the one spelling HiGHS takes."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from bilevel_milp.formats.mps_sections import Section
from bilevel_milp.formats.source import quoted, suggestion
from bilevel_milp.tolerances import INFINITE

_LOWER, _UPPER, _BOTH = ("lower",), ("upper",), ("lower", "upper")
_WITH_VALUE = {"LO": _LOWER, "LI": _LOWER, "UP": _UPPER, "UI": _UPPER, "FX": _BOTH}
_SIDES = {**_WITH_VALUE, "MI": _LOWER, "PL": _UPPER, "FR": _BOTH, "BV": _BOTH}
_ROW_SIDES = {"L": _UPPER, "G": _LOWER, "E": _BOTH}


def restated_sides(
    sections: Mapping[str, Section], kinds: Mapping[str, str], objective: str
) -> Iterator[str]:
    """The lines of RHS and RANGES. `kinds` gives each row's type."""
    label = _label_unlike(kinds)
    for keyword in ("RHS", "RANGES"):
        yield f"{keyword}\n"
        section = sections[keyword]
        for line, row, value in _row_values(section, kinds):
            if kinds[row] != "N" or (row == objective and keyword == "RHS"):
                if abs(value) >= INFINITE:
                    sides = _ROW_SIDES.get(kinds[row], ()) if keyword == "RHS" else None
                    value = _infinity(section, line, row, sides, value)
                yield f" {label} {row} {value!r}\n"
        if keyword == "RHS":
            free = (row for row, kind in kinds.items() if kind == "N" and row != objective)
            yield from (f" {label} {row} 1e30\n" for row in free)


def restated_bounds(section: Section, columns: Mapping[str, str]) -> Iterator[str]:
    """The lines of BOUNDS. `columns` maps each column's name to the one to write."""
    yield "BOUNDS\n"
    error, label = section.source.error, _label_unlike(set(columns.values()))
    sets: set[str] = set()
    given: dict[str, set[str]] = {"lower": set(), "upper": set()}
    negative: dict[str, int] = {}
    for line, fields in section:
        section.require_fields(line, fields, range(2, 5), "a type, a set, a column and a number")
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in _SIDES:
            what = "Semi-continuous" if kind in ("SC", "SI") else f"{quoted(fields[0])}"
            raise error(line, f"{what} bounds cannot be read. The types are {', '.join(_SIDES)}.")
        if len(rest) == 3 or (len(rest) == 2 and kind not in _WITH_VALUE and rest[1] in columns):
            _require_one_set(section, line, sets, rest.pop(0))
        name, value = rest[0], ""
        if kind in _WITH_VALUE and (len(rest) < 2 or (name not in columns and rest[1] in columns)):
            raise error(line, f"The {kind} bound has no value.")
        if name not in columns:
            name = rest[-1] if len(fields) == 3 and kind not in _WITH_VALUE else name
            raise error(line, f"COLUMNS has no {quoted(name)}.{suggestion(name, columns)}")
        for side in _SIDES[kind]:
            if name in given[side]:
                raise error(line, f"The {side} bound of {quoted(name)} appears twice.")
            given[side].add(name)
        if kind in _WITH_VALUE:
            number = section.source.number(line, rest[1], "The bound", finite=False)
            if abs(number) >= INFINITE:
                number = _infinity(section, line, name, _SIDES[kind], number)
            value = repr(number)
            if number < 0:
                negative[name] = line
        yield f" {kind} {label} {columns[name]} {value}\n"
    for name, line in negative.items():
        if name not in given["lower"]:
            raise error(
                line,
                f"{quoted(name)} has a negative upper bound and no lower bound, which some "
                "programs take as 0 and others as minus infinity. Add an MI or LO line.",
            )


def _row_values(section: Section, kinds: Mapping[str, str]) -> Iterator[tuple[int, str, float]]:
    error = section.source.error
    sets: set[str] = set()
    seen: set[str] = set()
    for line, fields in section:
        section.require_fields(line, fields, range(2, 6), "a set, a row and a number")
        if len(fields) % 2:
            _require_one_set(section, line, sets, fields.pop(0))
        elif fields[0] not in kinds and fields[1] in kinds:
            raise error(line, f"The row {quoted(fields[-1])} has no value.")
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in kinds:
                raise error(line, f"ROWS has no {quoted(row)}.{suggestion(row, kinds)}")
            if row in seen:
                raise error(line, f"The row {quoted(row)} appears twice in {section.keyword}.")
            seen.add(row)
            yield line, row, section.source.number(line, word, "The value", finite=False)


def _require_one_set(section: Section, line: int, sets: set[str], name: str) -> None:
    sets.add(name.upper())
    if len(sets) > 1:
        raise section.source.error(
            line,
            f"{quoted(name)} is a second set in {section.keyword}, which some programs skip and "
            "others merge with the first. Remove it, or give both one name.",
        )


def _infinity(
    section: Section, line: int, name: str, sides: tuple[str, ...] | None, value: float
) -> float:
    """Infinity is fine as a range, which has no `sides`, and on a side that it leaves open."""
    if sides not in (None, _UPPER if value > 0 else _LOWER):
        cause = f"{value:g} stands for infinity, which {quoted(name)} cannot reach."
        raise section.source.error(line, cause)
    return 1e30 if value > 0 else -1e30


def _label_unlike(names: Iterable[str]) -> str:
    """A name for a set. HiGHS would take one that is also a row's or a column's as left out."""
    return next(label for k in count() if (label := f"set{k}") not in names)
