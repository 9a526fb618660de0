"""Write a certificate as it grows. A step is written when another first uses it, or never."""

import gzip
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gmpy2 import mpq

from bilevel_milp.errors import UnsupportedError
from bilevel_milp.problem import Problem
from bilevel_milp.replay import InvalidError, records, steps
from bilevel_milp.replay.conditions import Conditions, Number
from bilevel_milp.replay.proof import Proof
from bilevel_milp.replay.statement import statement
from bilevel_milp.replay.steps import Case, Step

_SHARE = 0.8  # Of each limit on size, as what is still to come is only estimated.
_FIRST_GUESS = 1e-3  # The seconds of a step, until one has been timed.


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
    """The checker's rules are applied to each line as it is written, so no invalid file appears.

    `step_seconds` is about what one step takes.
    """

    def __init__(self, file: gzip.GzipFile, problem: Problem) -> None:
        self._steps = self._bytes = self._cases = self._longest = self._deepest = 0
        self._file, self.step_seconds, stated = file, _FIRST_GUESS, statement(problem)
        self.conditions = Conditions(stated, mpq)
        self._proof = Proof(self.conditions, mpq)
        names: list[Any] = [
            "names",
            *([*map(str, t.names)] for t in (problem.columns, problem.rows)),
        ]
        for record in [[records.FORMAT, records.VERSION], names, *stated.records()]:
            if len(line := _line(*record)) > records.MOST_LINE_BYTES:
                raise InvalidError("The problem is too large for the format.")
            self._bytes += file.write(line)

    def write(self, kind: str, *fields: Any) -> None:
        self._checked(_line(kind, *fields))
        if kind in ("goal", "lemma"):
            self._steps = 0

    def place(self, proved: Proved) -> int:
        """The number by which later records name the step."""
        if proved.place is None:
            started = time.perf_counter()
            self._checked(f'["{proved.kind}",{self._steps},'.encode() + proved.fields[1:])
            seconds, count = time.perf_counter() - started, min(self._steps + 1, 100)
            self.step_seconds += (seconds - self.step_seconds) / count
            self._cases += 10 + len(proved.step.cases)
            self._deepest = max(self._deepest, len(proved.step.cases))
            self._longest = max(self._longest, len(proved.fields))
            proved.place, proved.fields, self._steps = self._steps, b"", self._steps + 1
        return proved.place

    def split(self, case: Case, one: Proved, other: Proved) -> Proved:
        step = steps.split(self.conditions, case, one.step, other.step)
        return Proved(step, "split", _line(*_cases([case]), self.place(one), self.place(other)))

    def response(
        self,
        follower: int,
        values: Mapping[int, Number],
        cases: frozenset[Case],
        proved: Proved,
    ) -> Proved:
        step = steps.response(self.conditions, follower, values, cases, proved.step)
        fields = follower, terms(values), _cases(cases), self.place(proved)
        return Proved(step, "response", _line(*fields))

    def is_full(self, regions: int) -> bool:
        """Whether the checker's limits leave room for little more than closing so many regions."""
        size = self._bytes + 2 * regions * self._longest
        cases = self._cases + 4 * regions * (10 + self._deepest)
        return max(size / records.MOST_BYTES, cases / records.MOST_CASES) > _SHARE

    def _checked(self, line: bytes) -> None:
        self._proof.apply(json.loads(line))
        self._bytes += self._file.write(line)


@contextmanager
def writing(path: Path, problem: Problem) -> Iterator[Writer]:
    """The file appears whole at the end, or nothing changes."""
    target = Path(os.path.realpath(path))
    with TemporaryDirectory(prefix=".draft", dir=target.parent) as folder:
        draft = Path(folder, "new")
        with draft.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
            try:
                yield Writer(file, problem)
            except InvalidError as error:
                raise UnsupportedError(
                    f"No valid certificate could be written. {error} Solve without `certificate`."
                ) from error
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
