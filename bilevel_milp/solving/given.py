"""The values that a user gives as a start or as a decision, put in the order of the columns."""

import math
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from bilevel_milp.arrays import Floats
from bilevel_milp.errors import OptionError, listing
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.result import Result


def given_values(given: Any, reading: Reading, argument: str) -> Floats:
    """For each column its value, or NaN. `given` is True, a `Result`, or a mapping.

    A `Result` may be that of a larger or smaller model. A mapping may name only this one's Vars.
    """
    names = reading.binding.problem.columns.names
    if given is True:
        return np.array(reading.values(), dtype=float)
    if isinstance(given, Result):
        known = (given._constants or {}) | given.variables["value"].to_dict()
        return np.array([known.get(name, math.nan) for name in names], dtype=float)
    if not _is_mapping(given):
        hint = " Open a file with load(path)." if isinstance(given, str) else ""
        raise OptionError(
            f"{argument} must be a Result or a mapping from name to value, "
            f"not a {type(given).__name__}.{hint}"
        )
    place, values = {name: j for j, name in enumerate(names)}, np.full(len(names), np.nan)
    strangers = []
    for key, value in given.items():
        for name, number in _entries(key, value, reading.model, place):
            if name in place:
                values[place[name]] = _number(number, name, argument)
            else:
                strangers.append(name)
    if strangers:
        raise OptionError(
            f"The model has no free variable {listing(strangers)}. "
            f"Correct the names in `{argument}`, and unfix or leave out fixed variables."
        )
    return values


def by_member(given: Any, model: Any, names: Container[str]) -> Any:
    """A mapping with one name for each variable, which then needs no model. Others are kept."""
    if not _is_mapping(given):
        return given
    return dict(each for key, value in given.items() for each in _entries(key, value, model, names))


def _is_mapping(given: Any) -> bool:
    return hasattr(given, "items") and not hasattr(given, "ctype")


def _entries(key: Any, value: Any, model: Any, place: Container[str]) -> Iterator[tuple[str, Any]]:
    """An indexed Var takes one number for all its free members, or a mapping by index."""
    if isinstance(key, str) and key not in place and hasattr(model, "find_component"):
        key = _component(model, key)
    if getattr(key, "ctype", None) is not pyo.Var:
        yield str(key), value
    elif not key.is_indexed():
        yield key.name, value
    elif hasattr(value, "items"):
        for index, number in value.items():
            yield key[index].name if index in key else f"{key.name}[{index}]", number
    else:
        free = [member for member in key.values() if not member.fixed]
        yield from ((member.name, value) for member in free or key.values())


def _component(model: Any, name: str) -> Any:
    try:
        found = model.find_component(name)
    except Exception:  # Pyomo's parser raises errors of several kinds for what is not a name.
        return name
    return found if getattr(found, "ctype", None) is pyo.Var else name


def _number(value: Any, name: str, argument: str) -> float:
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise OptionError(f"In `{argument}`, '{name}' must be a finite number, not {value!r}.")
    return number
