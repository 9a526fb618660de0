"""A result's numbers on the index of a Pyomo component."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.visitor import (
    identify_mutable_parameters,
    identify_variables,
    replace_expressions,
)
from pyomo.gdp import Disjunct

from bilevel_milp.errors import ModelError, OptionError
from bilevel_milp.modeling.dual import Dual
from bilevel_milp.modeling.expressions import quietly


def constants_of(model: Any) -> dict[str, float]:
    """By name, the numbers that may change after a solve: fixed variables and mutable Params."""
    if not isinstance(model, BlockData):
        return {}
    root, inside = model.model(), (pyo.Block, Disjunct)
    members = [v for v in root.component_data_objects(pyo.Var, descend_into=inside) if v.fixed]
    for param in root.component_objects(pyo.Param, descend_into=inside):
        members += param.sparse_values() if param.mutable else ()
    numbers = ((each.name, each(exception=False)) for each in members)
    return {name: float(number) for name, number in numbers if isinstance(number, Real)}


def values(
    variables: pd.DataFrame, constants: Mapping[str, float], component: Any
) -> pd.Series | float:
    known = variables["value"].dropna().to_dict()
    _require_point(bool(known))
    known = {**constants, **known}

    def value(member: Any) -> float:
        if not hasattr(member, "is_potentially_variable") or member.is_logical_type():
            raise OptionError(
                "values takes a Var, a Dual, an Expression, an Objective or a slice of them, not "
                f"'{getattr(member, 'name', member)}'. For a constraint use duals, and for "
                "variables by name use result.variables."
            )
        if member.is_variable_type():
            return _variable(member, known)
        numbers = {id(each): _variable(each, known) for each in identify_variables(member)}
        for each in (params := list(identify_mutable_parameters(member))):
            if (name := getattr(each, "name", "")) in constants:
                numbers[id(each)] = constants[name]
        try:
            with quietly():
                number = pyo.value(replace_expressions(member, numbers))
        except (ArithmeticError, ValueError):  # Such as an average over nothing.
            if any(each(exception=False) is None for each in params if id(each) not in numbers):
                raise
            return math.nan
        return math.nan if isinstance(number, complex) else float(number)

    return _on_index(component, value)


def duals(constraints: pd.DataFrame, has_point: bool, component: Any) -> pd.Series | float:
    _require_point(has_point)
    levels, known = constraints["level"].to_dict(), constraints["dual"].to_dict()

    def dual(member: Any) -> float:
        if getattr(member, "ctype", None) is not pyo.Constraint:
            raise OptionError(
                "duals takes a follower's Constraint or a slice of them, not "
                f"'{getattr(member, 'name', member)}'. For a Var or a Dual, use values."
            )
        if levels.get(name := member.name) == "leader":
            raise OptionError(
                f"'{name}' is a constraint of the leader, which has no multiplier. "
                "Give a constraint of a follower."
            )
        if name not in known and member.active:
            raise ModelError(f"The result has no constraint '{name}'. Solve the model again.")
        return known.get(name, math.nan)

    found = _on_index(component, dual)
    if len(numbers := pd.Series(found)) and numbers.isna().all():
        raise ModelError(
            f"The result has no multipliers for '{getattr(component, 'name', component)}'. Only "
            "the active constraints of a continuous follower with an objective have them."
        )
    return found


def _require_point(has_point: bool) -> None:
    if not has_point:
        raise ModelError("The result has no point. Its status and its message say why.")


def _variable(variable: Any, known: Mapping[str, float]) -> float:
    if (name := variable.name) in known:
        return known[name]
    if variable.fixed and variable.value is not None:
        return float(variable.value)
    component = variable.parent_component()
    if isinstance(component, Dual):
        row = component.constraint_of(variable)
        if row is None or not row.active:
            return math.nan
    raise ModelError(f"The result has no variable '{name}'. Solve the model again.")


def _on_index(component: Any, number: Callable[[Any], float]) -> pd.Series | float:
    """A number for a scalar, and otherwise a Series whose labels are the component's own keys."""
    if isinstance(component, IndexedComponent_slice):
        component = pyo.Reference(component)
        name = next((member.parent_component().local_name for member in component.values()), None)
    elif hasattr(component, "is_indexed") and component.is_indexed():
        name = component.local_name
    else:
        return number(component)
    members = dict(component.items())
    index = _index(list(members), _level_names(component))
    return pd.Series([number(each) for each in members.values()], index, dtype=float, name=name)


def _index(keys: list[Any], names: Sequence[str | None]) -> pd.Index:
    widths = {len(key) if type(key) is tuple else None for key in keys}
    if len(widths) == 1 and (width := widths.pop()):
        return pd.MultiIndex.from_tuples(keys, names=names if len(names) == width else None)
    return pd.Index(keys, name=names[0] if len(names) == 1 else None, tupleize_cols=False)


def _level_names(component: Any) -> list[str | None]:
    """The names of the model's own Sets. A name that would stand twice is left out."""
    names: list[str | None] = []
    for each in component.index_set().subsets():
        width = each.dimen if isinstance(each.dimen, int) else 1
        block, name = each.parent_block(), each.parent_component().local_name
        is_named = block is not None and block.component(name) is each.parent_component()
        names += [name if is_named and width == 1 else None] * width
    return [name if names.count(name) == 1 else None for name in names]
