"""Put a model's warnings in its `Result`, and issue them through Python's `warnings`."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from bilevel_milp.errors import ModelWarning, UnsupportedError
from bilevel_milp.modeling.diagnostics import model_warnings
from bilevel_milp.modeling.diagnostics.far_bounds import far_bounds
from bilevel_milp.modeling.from_pyomo import Binding, Reading
from bilevel_milp.presolve.definitions import with_objectives_written_out
from bilevel_milp.problem import Problem
from bilevel_milp.result import Result

_OURS = (
    "bilevel_milp",
    "contextlib",
)  # The latter stands between `solve` and its context managers.


@dataclass
class Snapshot(Reading):
    """A `Problem` with the warnings of the model that stated it. It pickles without that model.

    Its solves issue no warning: whoever makes several of them issues each warning once.
    """

    warnings: tuple[str, ...] = ()
    in_pyomo: bool = False
    held: tuple[float | None, ...] = ()
    """The values that the model's variables had."""

    def values(self) -> Sequence[float | None]:
        return self.held or super().values()

    @staticmethod
    def of(model: Any) -> "Snapshot":
        if isinstance(model, Snapshot):
            return model
        binding = (reading := Reading(model)).binding
        found, in_pyomo = _before_solving(model, binding), binding.problem is not model
        return Snapshot(binding.problem, found, in_pyomo, tuple(reading.values()))


def _before_solving(model: Any, binding: Binding) -> tuple[str, ...]:
    if isinstance(model, Problem):  # It has no declarations that could be slips.
        return ()
    return model_warnings(model, binding, with_objectives_written_out(binding.problem))


@contextmanager
def warning_if_refused(reading: Reading) -> Iterator[None]:
    """A slip may be why a model is refused, so its warning comes before the error."""
    try:
        yield
    except UnsupportedError:
        issue(_before_solving(reading.model, reading.binding), reading)
        raise


def with_warnings(result: Result, reading: Reading, of_start: tuple[str, ...] = ()) -> Result:
    """Call this before the point is loaded, while the variables have the values they were given."""
    if isinstance(reading, Snapshot):
        found, in_pyomo = reading.warnings, reading.in_pyomo
    else:
        found = _before_solving(reading.model, reading.binding)
        in_pyomo = not isinstance(reading.model, Problem)
    found += of_start
    if result.objective is not None:
        point = result.variables["value"].to_numpy()
        found += tuple(far_bounds(reading.binding.problem, point, in_pyomo))
    return replace(result, warnings=found) if found else result


def issue(texts: Iterable[str], reading: Reading | None = None) -> None:
    """Warn at the nearest line outside this package, unless `reading` is a `Snapshot`."""
    if isinstance(reading, Snapshot):
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel=level)
