"""The checkpoint file: a line with the format's version, a line with a checksum, and the contents.

The contents are `search.plain` data, compressed by zlib, and the checksum is their SHA-256. A save
goes to a draft beside the file, and takes the file's place only once it is whole on the disk.
"""

import hashlib
import os
import re
import shutil
import uuid
import zlib
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from bilevel_milp.arrays import Floats
from bilevel_milp.errors import FormatError, OptionError
from bilevel_milp.search.plain import from_bytes, to_bytes

VERSION = 1
"""A release reads every version up to its own."""
_OPENING = b"bilevel-milp checkpoint "
_REMEDY = "It was left as it is. Give another path, or remove it to start afresh."


@dataclass(frozen=True)
class Saved:
    """Values are those of the minimised objective.

    Attributes:
        problem, response, assume_convex: The stated problem's fingerprint, and what was asked.
        points: The best first, which has the `objective`. They have not been checked.
        bound, proved: The bound, and what it is without the word of a MIP solver.
        nodes: Of all runs so far.
        searches: The entries of the `Ledger`.
        ending: If the method came to its end: the gaps, its label and its outcome.
    """

    problem: str
    response: str
    assume_convex: bool
    points: list[Floats]
    objective: float
    bound: float
    proved: float
    nodes: int
    searches: dict[str, Any]
    ending: dict[str, Any] | None


class CheckpointFile:
    def __init__(self, path: str | PathLike[str]) -> None:
        if not isinstance(path, str | PathLike):
            raise OptionError(f"checkpoint must be the path of a file, not {path!r}.")
        self._given = path
        self._path = Path(os.path.realpath(Path(path).expanduser()))  # A link stays a link.

    def __str__(self) -> str:
        return str(self._given)

    def refusal(self, cause: str) -> FormatError:
        return FormatError(self._given, None, f"{cause} {_REMEDY}")

    def read(self) -> Saved | None:
        """None if there is no file yet."""
        try:
            if not self._path.exists():
                return None
            if not self._path.is_file():
                raise OptionError(f"checkpoint must be the path of a file, and '{self}' is not.")
            with self._path.open("rb") as file:
                if not (opening := re.fullmatch(_OPENING + rb"(\d+)\r?\n", file.readline(100))):
                    raise self.refusal(
                        "This is not a checkpoint of bilevel-milp, or it is damaged."
                    )
                checksum, contents = file.readline(100), file.read()
        except OSError as error:
            raise OptionError(
                f"The checkpoint '{self}' cannot be read: {error.strerror}."
            ) from None
        if (version := int(opening[1])) > VERSION:
            raise self.refusal(
                f"This checkpoint has format version {version}, and needs a later bilevel-milp."
            )
        if version >= 1 and checksum == _checksum(contents):
            with suppress(ValueError, TypeError, LookupError, zlib.error):
                return Saved(**from_bytes(zlib.decompress(contents)))
        raise self.refusal("This checkpoint is damaged.")

    def require_writable(self) -> None:
        """Try a draft, and remove those that a killed process has left."""
        draft, path = self._draft(), self._path
        try:
            draft.touch()
            if path.exists():
                path.open("r+b").close()
        except OSError as error:
            raise OptionError(
                f"The checkpoint '{self}' cannot be written: {error.strerror}. "
                "Give a path in a folder that exists, and that you may write to."
            ) from None
        finally:
            pattern = re.escape(f".{path.name}.") + r"[0-9a-f]{8}\.draft"
            with suppress(OSError):
                for each in path.parent.iterdir():
                    if re.fullmatch(pattern, each.name):
                        each.unlink()

    def write(self, saved: Saved) -> None:
        contents, draft = zlib.compress(to_bytes(vars(saved)), level=1), self._draft()
        try:
            with draft.open("wb") as file:
                file.writelines([_OPENING, b"%d\n" % VERSION, _checksum(contents), contents])
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(self._path, draft)
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)
        with suppress(OSError):  # Not every system can sync a folder.
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _draft(self) -> Path:
        return self._path.with_name(f".{self._path.name}.{uuid.uuid4().hex[:8]}.draft")


def _checksum(contents: bytes) -> bytes:
    return hashlib.sha256(contents).hexdigest().encode() + b"\n"
