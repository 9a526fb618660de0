"""Write a certificate as it grows. A step is written when another first uses it, or never."""

import gzip
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gmpy2 import mpq

from bilevel_milp.replay import records, steps
from bilevel_milp.replay.conditions import Conditions, Number
from bilevel_milp.replay.steps import Case, Step

_SHARE = 0.8  # Of each limit on size. The rest is for closing the open regions.


@dataclass(eq=False, slots=True)
class Proved:
    """A step, with the `fields` of its record until that is written, and its place from then on."""

    step: Step
    kind: str
    fields: bytes
    place: int | None = None

    @staticmethod
    def leaf(step: Step, weights: Mapping[int, Number]) -> "Proved":
        return Proved(step, "leaf", _line(text(step.value), _cases(step.cases), terms(weights)))


class Writer:
    """`longest` is the number of bytes of the longest step so far."""

    def __init__(self, file: gzip.GzipFile) -> None:
        self._file, self._steps, self._bytes, self._cases, self.longest = file, 0, 0, 0, 0

    def write(self, kind: str, *fields: Any) -> None:
        self._bytes += self._file.write(_line(kind, *fields))
        if kind in ("goal", "lemma"):
            self._steps = 0

    def place(self, proved: Proved) -> int:
        """The number by which later records name the step."""
        if proved.place is None:
            head = f'["{proved.kind}",{self._steps},'.encode()
            self._bytes += self._file.write(head + proved.fields[1:])
            self._cases += 10 + len(proved.step.cases)
            self.longest = max(self.longest, len(proved.fields))
            proved.place, proved.fields, self._steps = self._steps, b"", self._steps + 1
        return proved.place

    def split(self, conditions: Conditions, case: Case, one: Proved, other: Proved) -> Proved:
        step = steps.split(conditions, case, one.step, other.step)
        return Proved(step, "split", _line(*_cases([case]), self.place(one), self.place(other)))

    def response(
        self,
        conditions: Conditions,
        follower: int,
        values: Mapping[int, Number],
        cases: frozenset[Case],
        proved: Proved,
    ) -> Proved:
        step = steps.response(conditions, follower, values, cases, proved.step)
        fields = follower, terms(values), _cases(cases), self.place(proved)
        return Proved(step, "response", _line(*fields))

    def is_full(self, coming: int) -> bool:
        """Whether the checker's limits leave room for little more than the `coming` steps."""
        size = (self._bytes + coming * self.longest) / records.MOST_BYTES
        return max(size, self._cases / records.MOST_CASES) > _SHARE


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    """The file appears whole at the end, or nothing changes."""
    target = Path(os.path.realpath(path))
    with TemporaryDirectory(prefix=".draft", dir=target.parent) as folder:
        draft = Path(folder, "new")
        with draft.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
            (writer := Writer(file)).write(records.FORMAT, records.VERSION)
            yield writer
        draft.replace(target)


def text(number: Number) -> str:
    return str(number if isinstance(number, float) else mpq(number))


def terms(numbers: Mapping[int, Number]) -> list[tuple[int, str]]:
    return [(place, text(number)) for place, number in sorted(numbers.items())]


def fits(numbers: Iterable[Number]) -> bool:
    """Whether a record of these numbers is within the checker's limits."""
    sizes = [max(n.numerator.num_digits(), n.denominator.num_digits()) for n in map(mpq, numbers)]
    is_short = max(sizes, default=0) < records.MOST_DIGITS
    return is_short and 2 * sum(sizes) + 20 * len(sizes) < _SHARE * records.MOST_LINE_BYTES


def _cases(cases: Iterable[Case]) -> list[tuple[str, int, str]]:
    return [(kind, place, str(value)) for kind, place, value in sorted(cases)]


def _line(*fields: Any) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"
