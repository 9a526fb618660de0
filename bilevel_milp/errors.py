"""What can go wrong. An infeasible or unbounded problem is a result, not an error."""

from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from typing import Any


class BilevelError(Exception):
    """The base of every error that this package raises on purpose."""


class ModelError(BilevelError):
    """The model is ill-formed."""


class UnsupportedError(BilevelError):
    """The model is well-formed, but this method or this release cannot solve it."""


class OptionError(BilevelError, ValueError):
    """An argument has a value that makes no sense."""


class ModelWarning(UserWarning):
    """The model can be solved, but it probably does not state what its author meant."""


class FormatError(BilevelError):
    """A file cannot be read. `line` counts from 1, and is None if no one line is at fault."""

    def __init__(self, path: str | PathLike[str], line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        where = "" if self.line is None else f", line {self.line}"
        return f"{self.path}{where}: {self.cause}"


def listing(names: Iterable[str], most: int = 4) -> str:
    """Quote the first few names for a message, and count the rest."""
    distinct = list(dict.fromkeys(names))
    text = ", ".join(f"'{name}'" for name in distinct[:most])
    return text if len(distinct) <= most else f"{text} and {len(distinct) - most} more"


def require_whole(least: int, **arguments: Any) -> None:
    for name, value in arguments.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise OptionError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def require_flag(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value not in (True, False):
            raise OptionError(f"{name} must be True or False, not {value!r}.")


def require_share(**arguments: Any) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise OptionError(f"{name} must be a share from 0 to 1, not {value!r}.")


def require_above(least: float, **arguments: Any) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Real) or not least < float(value) < float("inf"):
            raise OptionError(f"{name} must be a number above {least:g}, not {value!r}.")


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
