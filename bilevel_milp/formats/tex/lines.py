"""Families of rows as the lines of an `align*` environment."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bilevel_milp.formats.tex import text
from bilevel_milp.formats.tex.general import General
from bilevel_milp.formats.tex.notation import Notation
from bilevel_milp.formats.tex.statement import Family
from bilevel_milp.formats.tex.terms import Index, Sum

_WIDTH = 62  # About the characters that fit a line of an article.

Terms = list[tuple[float, str]]


class Line(NamedTuple):
    """A line may break between any two `pieces`. `lead` stands in the left margin."""

    pieces: list[str]
    tag: str = ""
    lead: str = ""


def pieces(terms: Terms) -> list[str]:
    """The terms with their signs, a positive one first where there is one."""
    terms = [term for term in terms if term[0]]
    first = next((k for k, (weight, _) in enumerate(terms) if weight > 0), 0)
    found = [
        f"{'-' if w < 0 else '+'} {tex}"
        for w, tex in (*terms[first : first + 1], *terms[:first], *terms[first + 1 :])
    ]
    return [found[0].removeprefix("+ "), *found[1:]] if found else ["0"]


def related(left: list[str], relation: str, right: list[str]) -> list[str]:
    return [*left, f"{relation} {right[0]}", *right[1:]]


def quantified(parts: list[str], general: General, given: int = 0) -> list[str]:
    quantifier = general.quantifier(given)
    return [*parts, rf"\quad {quantifier}"] if quantifier else parts


def general_of(notation: Notation, family: Family) -> General:
    return General(notation, list(family.body), family.name, family.spell)


def row_line(notation: Notation, family: Family, given: int = 0) -> Line:
    """The family's line. Its sums are replaced by the same with their data as symbols."""
    general, name, kind = general_of(notation, family), family.name, family.kind

    def side(rows: Mapping[Index, Sum], word: str, accent: str) -> tuple[Terms, dict[Index, Sum]]:
        if kind != "bounds":
            return general.written(rows)
        return general.written(
            rows, rf"\{accent}{{{name}}}", rf"{text.text(f' are {word} bounds of ')} {name}"
        )

    body, family.body = general.written(family.body)
    lower, family.lower = side(family.lower, "lower", "underline") if family.lower else ([], {})
    upper, family.upper = side(family.upper, "upper", "overline") if family.upper else ([], {})
    if kind in ("minimise", "maximise"):
        return Line(pieces(body), name)
    other = pieces(general.written(family.other).terms) if family.other else []
    if kind in ("SOS1", "SOS2"):
        members = ", ".join(
            re.sub(r"^(.*)\\sum_\{(.*?)\} (?=\S+$)(.*)", r"\1(\3)_{\2}", tex) for _, tex in body
        )
        parts = [rf"\{{{members}\}} \text{{ is {kind}}}"]
    elif kind == "pair":
        parts = related(pieces(lower), r"\le", pieces(body))
    elif kind in ("binary", "integer"):
        parts = related(pieces(body), r"\in", [r"\{0, 1\}" if kind == "binary" else r"\mathbb{Z}"])
    elif family.lower and family.upper:
        parts = related(related(pieces(lower), r"\le", pieces(body)), r"\le", pieces(upper))
    elif family.lower or family.upper:
        right, left = lower + upper, [term for term in body if term[0] > 0]
        if right or not left:
            left = body
        else:  # As in `x <= y`, which Pyomo holds as `x - y <= 0`.
            right = [(-weight, tex) for weight, tex in body if weight < 0]
        relation = "=" if kind == "equality" else r"\ge" if family.lower else r"\le"
        parts = related(pieces(left), relation, pieces(right))
    else:
        parts = related(pieces(body), r"\in", [r"\mathbb{R}"])
    if kind.endswith("pair"):
        parts = related(parts, r"\perp", other) + [r"\ge 0"] * (kind == "pair")
    elif other:
        parts = related([*other, "= 1"], r"\Rightarrow", parts)
    is_domain = kind in ("bounds", "binary", "integer")
    return Line(quantified(parts, general, given), "" if is_domain else name)


def aligned(lines: Iterable[Line]) -> str:
    rows = []
    for parts, tag, lead in lines:
        room = _WIDTH - text.width(tag)
        broken = [parts[0]]
        for part in parts[1:]:
            if text.width(broken[-1] + part) > room:
                broken.append(rf"\qquad {{}} {part}")
            else:
                broken[-1] += f" {part}"
        margins = [lead and rf"{lead} \quad ", *[""] * (len(broken) - 1)]
        rows += [f"{margin}& {part}" for margin, part in zip(margins, broken, strict=True)]
        rows[-1] += tag and f" && ({tag})"
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"
