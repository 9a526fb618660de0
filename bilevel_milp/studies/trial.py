"""One solve of a study, in a form that can travel to a worker, and the row that it yields."""

import inspect
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from bilevel_milp.engine import Settings
from bilevel_milp.errors import BilevelError, ModelError, OptionError, UnsupportedError
from bilevel_milp.result import Result, Status, Termination
from bilevel_milp.solving.given import by_member
from bilevel_milp.solving.pipeline import solve
from bilevel_milp.solving.start import Hint
from bilevel_milp.solving.warning import Snapshot, issue

Row = dict[str, Any]

COLUMNS = {
    "status": "object",
    "objective": "float64",
    "bound": "float64",
    "gap": "float64",
    "seconds": "float64",
    "nodes": "Int64",
    "binaries": "Int64",
    "sos_sets": "Int64",
    "unique_response": "object",
    "worst_case": "float64",
    "message": "object",
    "termination": "object",
}
"""What every row says of its solve, and each column's type."""

_OPTIONS = list(inspect.signature(solve).parameters)[2:]  # After the model and the method.
_WARNINGS = "(warnings)"  # A key of a row that is no column, and no name of a variable.
_BLANK: Row = {**dict.fromkeys(COLUMNS, math.nan), "unique_response": None}


@dataclass(frozen=True, eq=False)
class Trial:
    """`labels` start the row. `variables` maps further columns to the variables that fill them.

    `problem` is the error instead, if the model could not be read. `prefix` starts each of its
    warnings.
    """

    labels: Row
    problem: Snapshot | BilevelError
    method: Any
    options: Mapping[str, Any]
    variables: Mapping[str, str] = field(default_factory=dict)
    prefix: str = ""
    follows: bool = False
    """Whether it starts from the last point, when the trials run one after another."""

    def run(self, progress: bool | None = False, found: list[Result] | None = None) -> Row:
        """`found` holds the last result that had a point, and is kept up to date."""
        if isinstance(self.problem, BilevelError):
            return failure(self.problem)
        options = {**self.options, **({"start": Hint(found[0])} if self.follows and found else {})}
        try:
            result = solve(self.problem, self.method, progress=progress, **options)
        except Exception as error:
            return failure(error)
        if result.termination is Termination.INTERRUPTED:
            raise KeyboardInterrupt
        if found is not None and result.objective is not None:
            found[:] = [result]
        facts = {
            **(vars(result.check) if result.check else {}),
            **vars(result),
            "status": result.status.value,
            "termination": result.termination.value,
        }
        row = {name: _BLANK[name] if facts.get(name) is None else facts[name] for name in COLUMNS}
        row[_WARNINGS] = result.warnings
        values = result.variables["value"]
        return row | {column: values.get(name, math.nan) for column, name in self.variables.items()}


def failure(error: Exception) -> Row:
    """The row of a solve that raised, or that never answered."""
    ours = isinstance(error, BilevelError)
    return _BLANK | {
        "status": Status.UNKNOWN.value,
        "termination": "refused" if isinstance(error, UnsupportedError) else "failed",
        "message": str(error) if ours else f"The solve failed. {type(error).__name__}: {error}",
    }


def snapshot(model: Any) -> Snapshot | BilevelError:
    """The problem that the model states now, or why it states none."""
    try:
        return Snapshot.of(model)
    except BilevelError as error:
        return error


def options_for(
    model: Any, taken: Snapshot | BilevelError, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The options for a snapshot of the model, which does not know its indexed Vars."""
    if isinstance(taken, BilevelError) or "start" not in options:
        return dict(options)
    return {**options, "start": by_member(options["start"], model, set(taken.model.columns.names))}


def require_something_to_solve(problems: Sequence[Snapshot | BilevelError]) -> None:
    """One ill-formed model among others gets a row. If all are, the caller needs the error."""
    if isinstance(problems[0], ModelError) and all(isinstance(p, ModelError) for p in problems):
        raise problems[0]


def require_options(options: Mapping[str, Any]) -> None:
    """A mistake in the options is raised at once, instead of filling every row."""
    for name in options:
        if name not in _OPTIONS:
            raise OptionError(f"There is no option {name!r}. solve takes {', '.join(_OPTIONS)}.")
    for name in ("certificate", "checkpoint"):
        if options.get(name) is not None:
            raise OptionError(f"One {name} cannot serve several solves. Ask solve for each.")
    shared = {setting.name for setting in fields(Settings)} & set(options)
    Settings(**{name: options[name] for name in shared if options[name] is not None})


def table(trials: Sequence[Trial], rows: Mapping[int, Row], columns: Sequence[str]) -> pd.DataFrame:
    """The rows, which are by trial. Each distinct warning is issued once, and kept in `attrs`."""
    frame = pd.DataFrame(list(rows.values()), columns=columns)
    frame = frame.astype({name: kind for name, kind in COLUMNS.items() if kind != "object"})
    frame.attrs["warnings"] = tuple(dict.fromkeys(_warnings(trials, rows)))
    issue(frame.attrs["warnings"])
    return frame


def _warnings(trials: Sequence[Trial], rows: Mapping[int, Row]) -> Iterator[str]:
    """A model's warnings count even if each of its solves was refused."""
    for place, each in enumerate(trials):
        known = each.problem.warnings if isinstance(each.problem, Snapshot) else ()
        for text in (*known, *rows.get(place, {}).get(_WARNINGS, ())):
            yield each.prefix + text


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with " #2", " #3", ... after one that has been used."""
    used, result = set(taken), []
    for name in names:
        label, count = name, 1
        while label in used:
            count += 1
            label = f"{name} #{count}"
        used.add(label)
        result.append(label)
    return result
