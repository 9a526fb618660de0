"""Read an LP file. HiGHS parses it, and whatever HiGHS says it has ignored is an error."""

import re
from collections import Counter

import numpy as np

from bilevel_milp.engine.highs import Parsed, parse_model
from bilevel_milp.errors import FormatError, ModelError
from bilevel_milp.formats.single_level import SingleLevel
from bilevel_milp.formats.source import Source, quoted
from bilevel_milp.tolerances import NEGLIGIBLE

# Gurobi writes names like x[0,1]. To HiGHS a bracket opens a quadratic term, so it gets others.
_INDEX = re.compile(r"(?<=[^\s+\-*^:<>=])(?:\[[^\s\[\]^*]*\])+")
_STAND_INS = "\N{LEFT SQUARE BRACKET WITH QUILL}\N{RIGHT SQUARE BRACKET WITH QUILL}"
_HIDE, _SHOW = str.maketrans("[]", _STAND_INS), str.maketrans(_STAND_INS, "[]")
_NOT_FINITE = r"(?i)(?<![\w.])(inf(inity)?|nan|[\d.]+e\+?\d{3,})\b"
_HARMLESS = ("coefficients are summed", "inconsistent bounds")


def read_lp(source: Source) -> SingleLevel:
    text = source.text
    if "[" in text:
        text = _INDEX.sub(lambda match: match[0].translate(_HIDE), text)
    parsed, complaints = parse_model([text], ".lp")
    complaints = [each for each in complaints if not any(words in each for words in _HARMLESS)]
    if parsed is None or complaints:
        raise _explained(source, complaints[0] if complaints else "it is not an LP file")
    columns, rows = (
        [name.translate(_SHOW) for name in names]
        for names in (parsed.column_names, parsed.row_names)
    )
    _require_linear(source, parsed, columns)
    for name, times in Counter(rows).items():
        if times > 1:
            line = source.line_of(rf"(?<!\S){re.escape(name)}[ \t]*:", occurrence=2)
            raise source.error(line, f"The row {quoted(name)} appears twice.")
    try:
        return SingleLevel.of(parsed, "", "objective", columns, rows)
    except ModelError as error:
        raise source.error(None, str(error)) from error


def _require_linear(source: Source, parsed: Parsed, columns: list[str]) -> None:
    if not columns:
        raise source.error(source.last_line, "The model has no variables.")
    if parsed.quadratic:
        cause = "The objective is quadratic, and an AUX file goes with a linear model only."
        raise source.error(source.line_of(r"^[^\\\n]*[\^*]"), cause)
    if parsed.semicontinuous.any():
        name = columns[parsed.semicontinuous.argmax()]
        cause = f"{quoted(name)} is semi-continuous, which cannot be read."
        raise source.error(source.line_of(r"(?i)^[ \t]*semi"), cause)
    if not np.isfinite([*parsed.program.cost, parsed.program.offset]).all():
        raise source.error(source.line_of(_NOT_FINITE), "A cost is not a finite number.")


def _explained(source: Source, complaint: str) -> FormatError:
    """HiGHS's message is a sentence, then the place, an excerpt and perhaps advice."""
    if "above tolerance" in complaint:
        return source.error(source.line_of(_NOT_FINITE), "A coefficient is not a finite number.")
    if "below tolerance" in complaint:
        numbers = re.findall(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE]-\d+)?", source.text)
        word = next((n for n in numbers if 0 < float(n) <= NEGLIGIBLE), "")
        cause = f"HiGHS would drop the tiny coefficient {word}. Remove it, or use an MPS file."
        return source.error(source.line_of(re.escape(word)) if word else None, cause)
    complaint = complaint.translate(_SHOW)
    place = re.search(r"--> .*:(\d+):\d+", complaint)
    advice = "".join(f" ({text})" for text in re.findall(r"= help: (.*)", complaint))
    summary = complaint.partition("\n")[0]
    if "found end of file" in summary:
        summary = f"the file is cut short: {summary}"
    cause = f"HiGHS cannot read this as it is written: {summary}{advice}."
    return source.error(int(place[1]) if place else None, cause)
