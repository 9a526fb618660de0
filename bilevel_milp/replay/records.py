"""The file: lines of JSON, gzipped or not, read one at a time and within fixed limits."""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import IO, Any

from bilevel_milp.replay import InvalidError, require

FORMAT, VERSION = "bilevel-milp certificate", 1

MOST_BYTES = 2**32  # Of the file, and of its text.
MOST_LINE_BYTES = 2**25
MOST_DIGITS = 20_000  # Of a numerator or a denominator. A common denominator has ten times as many.
MOST_DEPTH = 10_000  # The cases of one step.
MOST_CASES = 50_000_000  # Of all steps together, with ten more for each step.
_HEADER_BYTES = 200
_AHEAD = 50  # Times the file's size. The text of a real certificate is shorter than that.

_RATIONAL = re.compile("(-?[0-9]+)(?:/([1-9][0-9]*))?")


class Records:
    """`line` counts those that were asked for."""

    def __init__(self, file: IO[bytes]) -> None:
        size = file.seek(0, 2)
        require(size <= MOST_BYTES, f"The file has more than {MOST_BYTES:,} bytes.")
        file.seek(max(size - 8, 0))  # `gzip` would skip zeros at the end, one by one.
        require(file.read() != bytes(8), "The file is damaged: it ends in zeros.")
        file.seek(0)
        is_gzipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        self._text: Any = gzip.GzipFile(fileobj=file) if is_gzipped else file
        self._size = self.line = 0
        self._ahead = min(_AHEAD * size, MOST_BYTES)

    def require_header(self) -> None:
        is_ours = (text := self._read(_HEADER_BYTES)).startswith(f'["{FORMAT}",'.encode())
        require(is_ours, "The file is no certificate: it does not begin as one.")
        version = _parsed(text)[1:]
        require(
            version == [VERSION],
            f"The format's version is {json.dumps(version)[1:-1]}, and this release reads "
            f"{VERSION}. Update bilevel-milp.",
        )

    def require_whole(self) -> None:
        """Read ahead and come back, so that a long file that was cut short is refused at once."""
        line, self.line, last = self.line, 0, b"\n"
        with _decompressing():
            while self._text.tell() <= self._ahead and (text := self._text.read(2**20)):
                last = text
            require(last.endswith(b"\n") or self._text.read(1), "The file is truncated.")
            self._text.seek(self._size)
        self.line = line

    def next(self) -> list[Any]:
        text = self._read(MOST_LINE_BYTES + 1)
        require(len(text) <= MOST_LINE_BYTES, f"It has more than {MOST_LINE_BYTES:,} bytes.")
        require(self._size <= MOST_BYTES, f"The text has more than {MOST_BYTES:,} bytes.")
        require(text.endswith(b"\n"), "The file is truncated.")
        return _parsed(text)

    def require_end(self) -> None:
        require(not self._read(1), "The file goes on after its end.")

    def _read(self, most: int) -> bytes:
        self.line += 1
        with _decompressing():
            text = self._text.readline(most)
        self._size += len(text)
        return text


@contextmanager
def _decompressing() -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise InvalidError("The file is truncated.") from None
    except (gzip.BadGzipFile, zlib.error):
        raise InvalidError("The file is damaged: it cannot be decompressed.") from None


def _parsed(text: bytes) -> list[Any]:
    try:
        record = json.loads(text.decode(), parse_int=_integer)
    except (ValueError, RecursionError):
        record = None
    require(isinstance(record, list) and record, "It is not a list in JSON.")
    return record


def _integer(digits: str) -> int:
    require(len(digits) <= MOST_DIGITS, f"A number has more than {MOST_DIGITS:,} digits.")
    return int(digits) if len(digits) < 600 else int(Decimal(digits))  # `int` limits its digits.


def rational(text: Any) -> Fraction:
    """From a string such as "-3" or "7/2"."""
    if not (isinstance(text, str) and (found := _RATIONAL.fullmatch(text))):
        raise InvalidError('A number is not written like "-3" or "7/2".')
    return Fraction(_integer(found[1]), _integer(found[2] or "1"))


def index(value: Any, count: int) -> int:
    require(type(value) is int and 0 <= value < count, "It names a place that does not exist.")
    return int(value)


def require_short(denominator: int) -> None:
    if denominator.bit_length() > 34 * MOST_DIGITS:  # A digit is less than 3.4 bits.
        raise InvalidError(f"A common denominator has more than {10 * MOST_DIGITS:,} digits.")
