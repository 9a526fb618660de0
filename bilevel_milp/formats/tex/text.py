"""Names, labels and numbers as LaTeX for mathematical mode. A user's text stays text."""

import re
import unicodedata
from typing import Any

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_ESCAPED = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_UNKNOWN_TO_PDFLATEX = "ĦħĸĿŀŉŦŧſÐðÞþĐđŊŋĄąĘęĮįŲų«»"


def text(raw: str) -> str:
    return rf"\text{{{''.join(map(_character, raw))}}}"


def name(raw: str) -> str:
    """The symbol of a component."""
    if re.fullmatch("[A-Za-z]", raw):
        return raw
    if greek := raw if _GREEK.fullmatch(raw) else _greek(raw) if len(raw) == 1 else "":
        return f"\\{greek}"
    if re.fullmatch(r"[A-Za-z0-9_.]+", raw):
        return r"\mathit{" + raw.replace("_", r"\_") + "}"
    return text(raw)


def label(index: Any) -> str:
    """One member of a set."""
    if type(index) is tuple:
        return grouped([label(part) for part in index])
    return number(index) if type(index) in (int, float) else text(str(index))


def grouped(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({','.join(parts)})"


def number(value: float) -> str:
    mantissa, _, exponent = f"{value + 0:.12g}".partition("e")
    if not exponent:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else rf"{mantissa} \cdot {power}"


def width(tex: str) -> int:
    """About how many characters wide it prints."""
    return len(
        re.sub(r"\\(mathit|mathcal|mathbf|text|left|right)|[{}^_ ]|(?<=\\[a-z])[a-z]+", "", tex)
    )


def _greek(character: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    word = found[2].lower().replace("lamda", "lambda") if found else ""
    word = word.title() if found and found[1] == "CAPITAL" else word
    return word if _GREEK.fullmatch(word) else ""


def _character(character: str) -> str:
    """pdfLaTeX has no glyph for most scripts, so their characters are given by code point."""
    if character in _ESCAPED:
        return _ESCAPED[character]
    if character.isspace() or not character.isprintable():
        return " "
    if ord(character) < 0x180 and character not in _UNKNOWN_TO_PDFLATEX:
        return character
    return f"$\\{greek}$" if (greek := _greek(character)) else f"[U+{ord(character):04X}]"
