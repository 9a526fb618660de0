"""The Vars and Params that a model's components mention, whatever their coefficients."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.pyomoobject import PyomoObject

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


def leaves(expressions: Iterable[Any], variables: bool = True) -> dict[int, Any]:
    """The mutable Params in the expressions, and the Vars if they are wanted, by `id`.

    It goes level by level, and asks only one node of each class what it is, which is several times
    faster than Pyomo's visitors.
    """
    found: dict[int, Any] = {}
    level = list(expressions)
    while level:
        samples = dict(zip(map(type, level), level, strict=True))
        kinds = {kind: node for kind, node in samples.items() if isinstance(node, PyomoObject)}
        inner = {kind for kind, node in kinds.items() if node.is_expression_type()}
        wanted = {k for k in kinds.keys() - inner if variables or kinds[k].is_parameter_type()}
        if wanted:
            found |= {id(node): node for node in level if type(node) in wanted}
        if any(kinds[kind].is_named_expression_type() for kind in inner):
            level = list({id(node): node for node in level}.values())  # Rows may share these.
        level = [a for node in level if type(node) in inner for a in node.args] if inner else []
    return found
