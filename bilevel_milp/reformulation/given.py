"""Big-M constants as a user gives them: one number, or a number for each row or variable."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.errors import ModelError, OptionError, listing
from bilevel_milp.problem import LEADER, entry_names, entry_owners
from bilevel_milp.reformulation.kkt import KKT


class ByName(dict[str, float]):
    """Constants by component name, which survive cloning and pickling as components would not."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __str__(self) -> str:
        return "{" + ", ".join(f"{name}: {value:g}" for name, value in self.items()) + "}"


def by_name(option: str, given: Any) -> float | ByName | None:
    """Validate one argument of `BigM`."""
    if isinstance(given, Mapping) and option != "m":
        return ByName(
            {str(getattr(key, "name", key)): _positive(option, v) for key, v in given.items()}
        )
    return None if given is None else _positive(option, given)


def _positive(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"BigM's {option} must be a finite number, at least 0; it is {value!r}.")
    return float(value)


def given_constants(conditions: KKT, primal: Any, dual: Any, default: float | None) -> Floats:
    """A column for each pair, with the primal and the dual constant that were given, or NaN."""
    return np.array([_of_one_side(conditions, given, default) for given in (primal, dual)])


def _of_one_side(conditions: KKT, given: Any, default: float | None) -> Floats:
    fallback, sources = math.nan if default is None else default, conditions.pair_sources()
    if not isinstance(given, Mapping):
        return np.full(len(sources), fallback if given is None else given)

    problem, pairs = conditions.problem, conditions.pair_names()
    names = zip(entry_names(problem), entry_owners(problem), strict=True)
    known = {key for name, owner in names if owner != LEADER for key in _name_and_holders(name)}
    if strangers := [key for key in given if key not in known and key not in pairs]:
        raise ModelError(
            f"BigM has a constant for {listing(strangers)}, which is not an active constraint or a "
            "free variable of the follower. Take it out, or correct its name."
        )
    keys = ((pair, *_name_and_holders(source)) for pair, source in zip(pairs, sources, strict=True))
    return np.array([next((given[key] for key in each if key in given), fallback) for each in keys])


def _name_and_holders(name: str) -> list[str]:
    """The name, then those of the indexed components that it may be a member of."""
    return [name, *(name[:k] for k in range(len(name) - 1, 0, -1) if name[k] == "[")]
