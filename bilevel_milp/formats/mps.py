"""Read an MPS file. HiGHS parses it, once nothing is left that HiGHS would skip or guess at.

On its own, HiGHS minimises under `OBJSENSE MAXIMIZE`, drops a column called `name` and every free
row, and makes a new column of a misspelt one in BOUNDS. So the short sections are checked and
restated here. COLUMNS, which is nearly all of a large file, goes to HiGHS as it stands, and is
walked line by line only if HiGHS has something to say about it.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.engine.highs import Parsed, parse_model
from bilevel_milp.errors import FormatError
from bilevel_milp.formats.mps_limits import restated_bounds, restated_sides
from bilevel_milp.formats.mps_sections import KEYWORDS, SPACE, split_sections
from bilevel_milp.formats.single_level import SingleLevel
from bilevel_milp.formats.source import Source, quoted, suggestion

# Matches all the lines of one column and gives its name, or one misshapen line and gives "".
_ENTRIES = r"[ \t]++\S++[ \t]++\S++(?:[ \t]++\S++[ \t]++\S++)?+[ \t]*+(?![^\n])"
_COLUMN = re.compile(
    rf"\n[ \t]*+(?=[^\s*])(?!\S++[ \t]++'MARKER'[ \t]++'INT(?:ORG|END)'[ \t]*+(?![^\n]))"
    rf"(?:(\S++){_ENTRIES}(?:\n\s*+\1{_ENTRIES})*+|)"
)
_HARMLESS = re.compile(r"^Bound for .*: not integer$|fractional integer bounds$")


def read_mps(source: Source) -> SingleLevel:
    """Read the free format. The fixed format differs from it only where a name holds a space."""
    try:
        return _Reader(source, fixed=False).read()
    except FormatError as as_free:
        try:
            return _Reader(source, fixed=True).read()
        except FormatError as as_fixed:
            raise max(as_free, as_fixed, key=lambda error: error.line or 0) from None


class _Reader:
    def __init__(self, source: Source, fixed: bool) -> None:
        self.source, self.sections = source, split_sections(source, fixed)
        self.kinds = self._row_kinds()
        self.objective = self._objective_row()
        self.rows = [name for name in self.kinds if name != self.objective]

    def read(self) -> SingleLevel:
        parsed, columns = self._as_it_stands() or self._line_by_line()
        name = self.sections["NAME"].body.partition("\n")[0].strip()
        columns, rows = ([n.replace(SPACE, " ") for n in names] for names in (columns, self.rows))
        model = SingleLevel.of(parsed, name, self.objective.replace(SPACE, " "), columns, rows)
        free = (row for row, key in zip(rows, self.rows, strict=True) if self.kinds[key] == "N")
        return replace(model, unnumbered=frozenset(free))

    def _as_it_stands(self) -> tuple[Parsed, list[str]] | None:
        section = self.sections["COLUMNS"]
        columns = _COLUMN.findall(section.body)
        if section.fixed or not columns or not {"", *KEYWORDS}.isdisjoint(map(str.upper, columns)):
            return None
        try:
            parsed, complaints = self._parse(section.body, {name: name for name in columns})
        except FormatError:
            return None  # The first fault may lie in COLUMNS.
        if parsed is None or complaints or parsed.column_names != columns:
            return None
        finite = (abs(parsed.program.cost) < float("inf")).all()
        return (parsed, columns) if finite else None

    def _line_by_line(self) -> tuple[Parsed, list[str]]:
        row_place = {name: i for i, name in enumerate(self.rows)}
        place: dict[str, int] = {}
        lines, tiny = [], sparse.dok_array((len(self.rows), len(self.source.text)))
        for column, integer, entries in self._columns():
            j = place[column] = len(place)
            lines.append(" m 'MARKER' 'INTORG'\n" if integer else "")
            lines.append(f" c{j} {self.objective} {entries.pop(self.objective, 0.0)!r}\n")
            for row, value in entries.items():
                if abs(value) > tolerances.NEGLIGIBLE:
                    lines.append(f" c{j} {row} {value!r}\n")
                else:
                    tiny[row_place[row], j] = value  # HiGHS would drop it.
            lines.append(" m 'MARKER' 'INTEND'\n" if integer else "")
        parsed, complaints = self._parse("".join(lines), {n: f"c{j}" for n, j in place.items()})
        if parsed is None or complaints:
            raise self.source.error(None, f"HiGHS cannot read this file: {' '.join(complaints)}")
        tiny.resize(parsed.program.matrix.shape)
        program = replace(parsed.program, matrix=parsed.program.matrix + tiny.tocsr())
        return replace(parsed, program=program), list(place)

    def _parse(self, body: str, columns: dict[str, str]) -> tuple[Parsed | None, list[str]]:
        """`columns` maps each column's name to the one that it has in `body`."""
        # HiGHS keeps a free row only as an inequality with an infinite right-hand side.
        rows = (f" {self.kinds[name].replace('N', 'L')} {name}\n" for name in self.rows)
        text = [
            f"NAME\nOBJSENSE\n {self._sense()}\nROWS\n N {self.objective}\n",
            *rows,
            "COLUMNS\n",
            body,
            "\n",
            *restated_sides(self.sections, self.kinds, self.objective),
            *restated_bounds(self.sections["BOUNDS"], columns),
            "ENDATA\n",
        ]
        parsed, complaints = parse_model(text, ".mps")
        return parsed, [each for each in complaints if not _HARMLESS.search(each)]

    def _sense(self) -> str:
        section = self.sections["OBJSENSE"]
        word = " ".join(field for _, fields in section for field in fields)
        if section.first and not re.fullmatch("(MAX|MIN)(IMI[SZ]E|IMUM)?", word, re.I):
            raise self.source.error(section.first, f"OBJSENSE is MIN or MAX, not {quoted(word)}.")
        return word[:3].upper() or "MIN"

    def _row_kinds(self) -> dict[str, str]:
        section, kinds = self.sections["ROWS"], {}
        for line, fields in section:
            section.require_fields(line, fields, range(2, 3), "a type and a name")
            kind, name = fields[0].upper(), fields[1]
            if kind not in ("N", "L", "G", "E"):
                raise self.source.error(line, f"A row's type is N, L, G or E, not {quoted(kind)}.")
            if name in kinds:
                raise self.source.error(line, f"The row {quoted(name)} appears twice.")
            kinds[name] = kind
        return kinds

    def _objective_row(self) -> str:
        free = [name for name, kind in self.kinds.items() if kind == "N"]
        for line, fields in self.sections["OBJNAME"]:
            if SPACE.join(fields) not in free:
                raise self.source.error(line, f"ROWS has no N row {quoted(' '.join(fields))}.")
            return SPACE.join(fields)
        if not free:
            cause = "There is no objective: ROWS has no row of type N."
            raise self.source.error(self.sections["ROWS"].first or 1, cause)
        return free[0]

    def _columns(self) -> Iterator[tuple[str, bool, dict[str, float]]]:
        """Each column's name, whether it is marked integer, and its coefficients by row."""
        section, error = self.sections["COLUMNS"], self.source.error
        columns: dict[str, tuple[bool, dict[str, float]]] = {}
        marked, last = False, None
        for line, fields in section:
            if len(fields) == 3 and fields[1].upper() == "'MARKER'":
                expected = "'INTEND'" if marked else "'INTORG'"
                if fields[2].upper() != expected:
                    raise error(line, f"This marker should be {expected}, not {fields[2]}.")
                marked, last = not marked, None
                continue
            for k in (3, 5):
                if len(fields) > k and fields[k].startswith("$") and fields[k] not in self.kinds:
                    del fields[k:]  # A comment.
            section.require_fields(line, fields, range(3, 6, 2), "a column, a row and a number")
            if fields[0] != last and fields[0] in columns:
                cause = f"The column {quoted(fields[0])} appears twice. Keep its lines together."
                raise error(line, cause)
            last = fields[0]
            entries = columns.setdefault(last, (marked, {}))[1]
            for row, word in zip(fields[1::2], fields[2::2], strict=True):
                if row not in self.kinds:
                    raise error(line, f"ROWS has no {quoted(row)}.{suggestion(row, self.kinds)}")
                if row in entries:
                    raise error(line, f"The column {quoted(last)} appears twice in {quoted(row)}.")
                entries[row] = self.source.number(line, word, "The coefficient")
        if not columns:
            raise error(section.first or self.source.last_line, "The model has no COLUMNS.")
        return ((name, integer, entries) for name, (integer, entries) in columns.items())
