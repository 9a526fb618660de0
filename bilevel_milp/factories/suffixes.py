"""Fill a model's `dual` Suffix, as Pyomo's own solvers do."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator

from bilevel_milp.result import Result

RowDuals = list[tuple[Any, float]]


def imported_suffixes(model: Any) -> dict[str, Any]:
    """By name, the Suffixes in which the model asks for a solver's values."""
    return dict(active_import_suffix_generator(model)) if isinstance(model, BlockData) else {}


def duals_of(model: Any, result: Result) -> RowDuals:
    """Each constraint that has a multiplier. A leader's has none, nor has an integer follower's."""
    if not isinstance(model, BlockData):
        return []
    known = result.constraints["dual"].dropna().to_dict()
    named = ((row, row.name) for row in model.component_data_objects(pyo.Constraint, active=True))
    return [(row, float(known[name])) for row, name in named if name in known]


def load_duals(suffixes: Mapping[str, Any], duals: RowDuals) -> None:
    """Replace what the Suffixes hold, since values of an earlier solve do not fit the new point."""
    for suffix in suffixes.values():
        suffix.clear()
    if "dual" in suffixes:
        suffixes["dual"].update(duals)
