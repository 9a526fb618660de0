"""The Vars and Params that a model's components mention, whatever their coefficients."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import native_types

_STATEMENTS = (pyo.Constraint, pyo.Objective, pyo.LogicalConstraint)


def declared(block: Any) -> list[Any]:
    """The block's own components in order, with None in the place of each that was deleted."""
    return [component for component, _ in block._decl_order]


def blocks(block: Any, active: bool | None = True) -> Iterator[Any]:
    """The block and all within it, Disjuncts and Complementarity conditions included."""
    yield block
    for component in declared(block):
        if isinstance(component, pyo.Block) and not component.is_reference():
            for inner in component.values():
                if inner.active or not active:
                    yield from blocks(inner, active)


def statements(model: BlockData, active: bool | None = True) -> Iterator[tuple[Any, list[Any]]]:
    """Each component that states a part of the problem, with the expressions of its members."""
    for block in blocks(model, active):
        if block.ctype.__name__ == "Complementarity":
            yield block.parent_component(), list(getattr(block, "_args", None) or ())
        for component in block.component_objects(active=active, descend_into=False):
            if component.ctype in _STATEMENTS:
                yield component, [d.expr for d in component.values() if d.active or not active]
            elif component.ctype is pyo.SOSConstraint:
                yield component, [v for data in component.values() for v in data.get_variables()]


def bounds(model: BlockData) -> Iterator[tuple[Any, list[Any]]]:
    """Each Var, with the bounds of its members as they were given."""
    for block in blocks(model):
        for component in block.component_objects(pyo.Var, descend_into=False):
            yield component, [side for v in component.values() for side in (v._lb, v._ub)]


def leaves(expressions: Iterable[Any]) -> dict[int, Any]:
    """The Vars and mutable Params in the expressions, by `id`."""
    found: dict[int, Any] = {}
    visited: set[int] = set()
    stack = list(expressions)
    while stack:
        if (kind := type(node := stack.pop())) in native_types:
            continue
        if kind in (tuple, list):
            stack += node
        elif not hasattr(node, "is_expression_type"):
            continue
        elif not node.is_expression_type():
            found[id(node)] = node
        elif id(node) not in visited:
            visited.add(id(node))
            stack += node.args
    return found


def is_param(leaf: Any) -> bool:
    return bool(leaf.is_parameter_type())
