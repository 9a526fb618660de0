"""Cut an MPS file into its sections, and their lines into fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from bilevel_milp.formats.source import Source, quoted, suggestion

SPACE = "\N{OPEN BOX}"
"""Stands for a space inside a name of the fixed format, so that the name is one word."""

_HEAD = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")
_LINEAR = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_OTHER = (
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS"),
    *("LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS", "GENCONS", "PWLOBJ"),
)
KEYWORDS = _HEAD + _LINEAR + _OTHER

# Once ROWS has begun, a column or a set may share a keyword's name, but is followed by more.
_HEAD_LINE = re.compile(rf"\n[ \t]*+({'|'.join(_HEAD)})(?!\S)", re.I)
_BODY_LINE = re.compile(
    rf"\n[ \t]*+(?=[a-z]++(?:[ \t]++\S*+[ \t]*+)?+\n)"
    rf"({'|'.join(_LINEAR + _OTHER)}|OBJSENSE)(?!\S)",
    re.I,
)
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")


@dataclass(frozen=True)
class Section:
    """The text after a keyword, which stands on line `first`."""

    source: Source
    keyword: str
    first: int = 0
    body: str = ""
    fixed: bool = False

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the fields of each line that has any."""
        for number, line in enumerate(self.body.split("\n"), self.first):
            fields = line.split()
            if not fields or fields[0].startswith("*"):
                continue
            if self.fixed and (match := _FIXED_LINE.fullmatch(line.rstrip().ljust(61))):
                fields = [SPACE.join(part.strip().split(" ")) for part in match.groups()]
                fields = [field for field in fields if field]
            yield number, fields

    def require_fields(self, line: int, fields: list[str], counts: range, form: str) -> None:
        if len(fields) in counts:
            return
        cause = f"A line of {self.keyword} has {form}, not {quoted(' '.join(fields))}."
        if len(fields) == 1:
            cause += suggestion(fields[0], KEYWORDS)
        raise self.source.error(line, cause)


def split_sections(source: Source, fixed: bool) -> dict[str, Section]:
    """Every linear section by keyword, empty if the file lacks it."""
    text = f"\n{source.text}\n"
    body = list(_BODY_LINE.finditer(text))
    rows = next((match.start() for match in body if match[1].upper() == "ROWS"), len(text))
    starts = [*_HEAD_LINE.finditer(text, 0, rows), *(m for m in body if m.start() >= rows)]
    found = {"": Section(source, "", 0, text[: starts[0].start()] if starts else text)}
    for match, end in zip(starts, [*(m.start() for m in starts[1:]), len(text)], strict=False):
        keyword = "OBJSENSE" if match[1].upper() == "OBJSENS" else match[1].upper()
        line = text.count("\n", 0, match.end())
        if keyword in found and keyword not in _OTHER:
            raise source.error(line, f"This is a second {keyword} section.")
        found[keyword] = section = Section(source, keyword, line, text[match.end() : end], fixed)
        if keyword in _OTHER and any(section):
            cause = f"{keyword} cannot be read: MPS + AUX holds linear rows and objectives only."
            raise source.error(line, cause)
    _require_whole(source, found)
    return {keyword: found.get(keyword, Section(source, keyword)) for keyword in _HEAD + _LINEAR}


def _require_whole(source: Source, found: dict[str, Section]) -> None:
    for keyword in ("", "NAME"):
        for line, fields in found.get(keyword, ()):
            if line > found[keyword].first:
                cause = f"{quoted(fields[0])} is not a section that an MPS file starts with."
                raise source.error(line, cause + suggestion(fields[0], KEYWORDS))
    if "ENDATA" not in found:
        raise source.error(source.last_line, "The file is cut short: it does not end with ENDATA.")
    end = found["ENDATA"]
    later = [line for line, _ in end] + [s.first for s in found.values() if s.first > end.first]
    if later:
        raise source.error(min(later), "There is more after ENDATA.")
