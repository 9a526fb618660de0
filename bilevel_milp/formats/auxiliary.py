"""Parse an AUX file, in any of its forms. What its names and indices mean is not decided here."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel_milp.formats.source import Source, quoted, suggestion

_BY_INDEX = ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")
_SECTIONS = ("@VARSBEGIN", "@VARSEND", "@CONSTRSBEGIN", "@CONSTRSEND")
_BY_NAME = ("@NUMVARS", "@NUMCONSTRS", "@OBJSENSE", "@NAME", "@MPS", "@LP", *_SECTIONS)
_SYNONYMS = {
    "N": "@NUMVARS",
    "M": "@NUMCONSTRS",
    "OS": "@OBJSENSE",
    "@LP": "@MPS",
    "@NUMCONSTR": "@NUMCONSTRS",
    "@CONSTRBEGIN": "@CONSTRSBEGIN",
    "@CONSTSBEGIN": "@CONSTRSBEGIN",
    "@CONSTREND": "@CONSTRSEND",
    "@CONSTSEND": "@CONSTRSEND",
}
KEYWORDS = frozenset((*_BY_INDEX, *_BY_NAME, *_SYNONYMS))


class Word(NamedTuple):
    line: int
    text: str


class Reference(NamedTuple):
    """A column or a row of the model file: a name, or after LC and LR perhaps an index."""

    line: int
    text: str
    may_be_index: bool


@dataclass
class Auxiliary:
    """What an AUX file says. `costs` go with `columns`, in the sense that `maximize` gives."""

    source: Source
    columns: list[Reference] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    rows: list[Reference] = field(default_factory=list)
    maximize: bool = False
    name: str = ""
    model_file: str = ""
    interdiction_costs: list[float] = field(default_factory=list)
    budget: float | None = None
    budget_line: int | None = None


def parse_aux(source: Source) -> Auxiliary:
    return _Parser(source).parse()


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source, self.aux = source, Auxiliary(source)
        self.words = _words(source.text)
        self.ahead = next(self.words, None)
        self.seen: dict[str, Word] = {}  # The keywords, by their main spelling.
        self.counts: dict[str, int] = {}

    def parse(self) -> Auxiliary:
        while self.ahead:
            self._entry(self._take())
        self._require_whole()
        return self.aux

    def _entry(self, word: Word) -> None:
        aux, key = self.aux, _main_spelling(word)
        if key in self.seen and key not in ("LC", "LR", "LO", "IC"):
            cause = f"{word.text} appears twice: line {self.seen[key].line} has already given it."
            raise self.source.error(word.line, cause)
        self.seen[key] = word
        match key:
            case "@NUMVARS" | "@NUMCONSTRS":
                self.counts[key] = self._count(word)
            case "@VARSBEGIN":
                for name in self._section(word, "@VARSEND"):
                    aux.columns.append(Reference(*name, may_be_index=False))
                    aux.costs.append(self._number(name, f"The cost of {quoted(name.text)}"))
            case "@CONSTRSBEGIN":
                names = self._section(word, "@CONSTRSEND")
                aux.rows.extend(Reference(*name, may_be_index=False) for name in names)
            case "@OBJSENSE":
                aux.maximize = self._is_maximize(word)
            case "@NAME":
                aux.name = self._phrase(word)
            case "@MPS":
                aux.model_file = self._phrase(word)
            case "LC":
                aux.columns.append(Reference(*self._value(word), may_be_index=True))
            case "LR":
                aux.rows.append(Reference(*self._value(word), may_be_index=True))
            case "LO":
                aux.costs.append(self._number(word, "The cost"))
            case "IC":
                aux.interdiction_costs.append(self._number(word, "The interdiction cost"))
            case "IB":
                aux.budget, aux.budget_line = self._number(word, "The budget"), word.line
            case "@VARSEND" | "@CONSTRSEND":
                raise self.source.error(word.line, f"{word.text} ends a section that is not open.")
            case _:
                raise self._unknown(word)

    def _take(self) -> Word:
        word, self.ahead = self.ahead, next(self.words, None)
        assert word is not None
        return word

    def _at_data(self) -> bool:
        return self.ahead is not None and not self.ahead.text.startswith("@")

    def _value(self, key: Word) -> Word:
        if not self._at_data():
            cut = "" if self.ahead else "The file is cut short. "
            raise self.source.error(key.line, f"{cut}{quoted(key.text)} has no value after it.")
        return self._take()

    def _number(self, key: Word, what: str) -> float:
        word = self._value(key)
        if word.line > key.line and word.text[0].isalpha():
            raise self.source.error(key.line, f"{what} is missing.")
        return self.source.number(word.line, word.text, what)

    def _count(self, key: Word) -> int:
        line, text = self._value(key)
        if not re.fullmatch(r"\+?[0-9]{1,30}(\.0*)?", text):
            raise self.source.error(line, f"{key.text} must be a count, not {quoted(text)}.")
        return int(text.partition(".")[0])

    def _is_maximize(self, key: Word) -> bool:
        line, text = self._value(key)
        if not re.fullmatch(r"[+-]?1(\.0*)?|(MAX|MIN)(IMI[SZ]E)?", text, re.I):
            cause = (
                f"{key.text} is 1 or MIN to minimise, -1 or MAX to maximise, not {quoted(text)}."
            )
            raise self.source.error(line, cause)
        return text.upper().startswith(("-", "MAX"))

    def _phrase(self, key: Word) -> str:
        """The next word and the rest of its line, or nothing if a keyword comes first."""
        if self.ahead and not self._at_data():
            return ""
        words = [self._value(key)]
        while self.ahead and self.ahead.line == words[0].line:
            if not self._at_data() and self.ahead.text.upper() in KEYWORDS:
                break
            words.append(self._take())
        return " ".join(word.text for word in words)

    def _section(self, begin: Word, end: str) -> Iterator[Word]:
        while self._at_data():
            yield self._take()
        if self.ahead and _main_spelling(self.ahead) == end:
            self._take()
        elif not self.ahead and not self._counts_by_letter():
            cause = f"The file is cut short: {begin.text} on line {begin.line} has no {end}."
            raise self.source.error(self.source.last_line, cause)

    def _counts_by_letter(self) -> bool:
        return "@NUMVARS" in self.seen and self.seen["@NUMVARS"].text.upper() == "N"

    def _unknown(self, word: Word) -> Exception:
        if word.text[0] in "+-.0123456789":
            cause = f"{quoted(word.text)} stands where a keyword should. A keyword takes one value."
        else:
            known = _BY_NAME if len(word.text) > 3 or word.text[0] == "@" else _BY_INDEX
            cause = f"{quoted(word.text)} is not a keyword.{suggestion(word.text, known, 0.0)}"
        return self.source.error(word.line, cause)

    def _require_whole(self) -> None:
        aux, seen, error, end = self.aux, self.seen, self.source.error, self.source.last_line
        if "@VARSBEGIN" in seen and (stray := seen.get("LC") or seen.get("LO")):
            raise error(stray.line, f"{stray.text} cannot be mixed with a @VARSBEGIN section.")
        for key, letter, listed, what in (
            ("@NUMVARS", "N", aux.columns, "variables"),
            ("@NUMVARS", "N", aux.costs, "costs"),
            ("@NUMCONSTRS", "M", aux.rows, "rows"),
        ):
            if key not in seen:
                raise error(
                    end, f"The count of the follower's {what}, {key} or {letter}, is missing."
                )
            if self.counts[key] != len(listed):
                cause = f"{seen[key].text} is {self.counts[key]}, but the file lists {len(listed)}"
                hint = " Is it cut short?" if len(listed) < self.counts[key] else ""
                raise error(seen[key].line, f"{cause} of the follower's {what}.{hint}")
        if "LC" in seen and "@OBJSENSE" not in seen:
            cause = "OS is missing. Is the file cut short? Add OS 1 to minimise, OS -1 to maximise."
            raise error(end, cause)
        if "IC" in seen and "IB" not in seen:
            raise error(end, "IB, the interdiction budget, is missing. Is the file cut short?")


def _main_spelling(word: Word) -> str:
    key = word.text.upper()
    return _SYNONYMS.get(key, key)


def _words(text: str) -> Iterator[Word]:
    for number, line in enumerate(io.StringIO(text), 1):
        for word in line.split():
            yield Word(number, word)
