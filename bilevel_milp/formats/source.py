"""The one place where a file becomes text, however it was packed and encoded."""

from __future__ import annotations

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from bilevel_milp.errors import FormatError

SIZE_LIMIT = 2**30
"""The most bytes that a file may unpack to."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FORTRAN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)[dD][+-]?\d+")


@dataclass(frozen=True)
class Source:
    """A file's text, with "\\n" as its only line end."""

    path: Path
    text: str

    @staticmethod
    def open(path: Path) -> Source:
        text = _decoded(path, _unpacked(path))
        if "\0" in text:
            raise FormatError(path, None, "This is not a text file, nor a gzipped one.")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\xa0", " ").replace("\N{MINUS SIGN}", "-").removesuffix("\x1a")
        if not text or text.isspace():
            raise FormatError(path, 1, "The file is empty.")
        return Source(path, text)

    @property
    def last_line(self) -> int:
        return self.text.rstrip().count("\n") + 1

    def line_of(self, pattern: str, occurrence: int = 1) -> int | None:
        """The line on which the regular expression matches for the given time, if it does."""
        for count, match in enumerate(re.finditer(pattern, self.text, re.MULTILINE), 1):
            if count == occurrence:
                return self.text.count("\n", 0, match.start()) + 1
        return None

    def error(self, line: int | None, cause: str) -> FormatError:
        return FormatError(self.path, line, cause)

    def number(self, line: int | None, word: str, what: str, finite: bool = True) -> float:
        """`word` as a number. Fortran's `1D3` is one; Python's `1_000` is not."""
        try:
            value = float(word)
        except ValueError:
            value = float(word.lower().replace("d", "e")) if _FORTRAN.fullmatch(word) else math.nan
        if "_" not in word and (math.isfinite(value) or (math.isinf(value) and not finite)):
            return value
        hint = " Write it with a decimal point and no comma." if "," in word else ""
        kind = "a finite number" if finite else "a number"
        raise self.error(line, f"{what} is {quoted(word)}, which is not {kind}.{hint}")


def quoted(word: str) -> str:
    """A word of a file, made short and printable for a message."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence that names the nearest known word, or nothing if none is near."""
    by_case = {each.upper(): each for each in known}
    nearest = get_close_matches(word[:100].upper(), by_case, n=1, cutoff=cutoff)
    return f" Did you mean {quoted(by_case[nearest[0]])}?" if nearest else ""


def _unpacked(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                size = file.seek(0, 2)
                _require_within_limit(path, size)
                file.seek(0)
                return file.read(size)
        with gzip.open(path) as packed:
            while packed.read(2**20):  # Measure first, so that a refusal costs no memory.
                _require_within_limit(path, packed.tell())
            packed.rewind()
            return packed.read()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FormatError(path, None, "The gzip data are cut short or damaged.") from error
    except OSError as error:
        raise FormatError(path, None, f"{error.strerror or error}.") from error


def _require_within_limit(path: Path, size: int) -> None:
    if size > SIZE_LIMIT:
        cause = f"The file is too large: the limit is {SIZE_LIMIT // 2**20} MiB, unpacked."
        raise FormatError(path, None, cause)


def _decoded(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:  # UTF-16 without a mark starts in ASCII.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"The text is cut short or damaged: it is not valid {encoding.upper()}."
            raise FormatError(path, None, cause) from error
    # Code pages agree on digits and keywords, so the wrong one can only misspell a name.
    text = data.decode("utf-8", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", _as_windows_1252, text)


def _as_windows_1252(escaped: re.Match[str]) -> str:
    byte = escaped[0].encode("utf-8", errors="surrogateescape")
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")
