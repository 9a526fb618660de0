"""Mutable Params that were replaced while components still use them, or that nothing uses."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pyomo.environ as pyo

from bilevel_milp.errors import listing
from bilevel_milp.modeling.diagnostics.mentions import (
    blocks,
    bounds,
    declared,
    leaves,
    statements,
)
from bilevel_milp.modeling.diagnostics.wording import declaration, written


def replaced_params(model: Any) -> Iterator[str]:
    root = model.model()
    if not (recent := list(_declared_after_a_deletion(root))):
        return
    used: set[int] = set()
    stale: list[tuple[Any, Any]] = []
    for user, entries in _users(model):
        used.update(map(id, entries))
        # The entries of one Param share a weak reference to it, which outlives the Param.
        distinct = {id(entry._component): entry for entry in entries}
        stale += [(user, entry) for entry in distinct.values() if _is_detached(entry, root)]
    if not stale:
        return
    idle = [p for p in recent if not (p.mutable and any(id(e) in used for e in p.sparse_values()))]
    found: dict[tuple[Any, ...], tuple[dict[int, Any], dict[int, Any]]] = {}
    for user, entry in stale:
        if heirs := _heirs(entry, idle, user) or _heirs(entry, recent, user):
            key = tuple(dict.fromkeys(map(declaration, heirs)))
            params, users = found.setdefault(key, ({}, {}))
            params.update((id(heir), heir) for heir in heirs)
            users[id(user)] = user
    for key, (params, users) in found.items():
        yield _message(list(params.values()), users.values(), certain=len(key) == 1)


def uses_any(model: Any, entries: Iterable[Any]) -> bool:
    """Whether an active constraint or objective, or a bound, mentions one of a Param's entries."""
    wanted = set(map(id, entries))
    return any(id(entry) in wanted for _, found in _users(model) for entry in found)


def _users(model: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Each component, with the entries of Params that it mentions."""
    for component, expressions in chain(statements(model), bounds(model)):
        entries = leaves(expressions, variables=False).values()
        # `set_value` may give a Param an expression in other Params, which it then follows.
        inner = leaves((getattr(entry, "_value", None) for entry in entries), variables=False)
        yield component, [*entries, *inner.values()]


def _declared_after_a_deletion(root: Any) -> Iterator[Any]:
    """The Params that may have replaced others. Most models have none, and are not searched."""
    for block in blocks(root):
        order = declared(block)
        first = next((k for k, component in enumerate(order) if component is None), len(order))
        for component in order[first:]:
            if isinstance(component, pyo.Param):
                yield component
            elif isinstance(component, pyo.Block):
                for inner in component.values():
                    yield from inner.component_objects(pyo.Param)


def _is_detached(entry: Any, root: Any) -> bool:
    """Whether the entry is in no model. One that is in another model is shared on purpose."""
    if (component := entry.parent_component()) is None:
        return True
    return (top := component.model()) is not root and not isinstance(top, pyo.Model)


def _heirs(entry: Any, params: list[Any], user: Any) -> list[Any]:
    """The Params that may have taken the place of the entry's, or those in the user's block."""
    if (old := entry.parent_component()) is not None:
        found = [p for p in params if p.local_name == old.local_name]
    else:  # An indexed Param is freed with its name, and only the entries in use are left.
        found = [p for p in params if p.is_indexed()]
        found = [p for p in found if entry._index in p.index_set()] or found
    return [p for p in found if p.parent_block() is user.parent_block()] or found


def _message(heirs: list[Any], users: Iterable[Any], certain: bool) -> str:
    param, which = heirs[0], listing(heir.name for heir in heirs)
    subject = f"The Param {which}" if certain else f"One of the Params {which}"
    names = listing(user.name for user in users)
    change = written(param) + ("[k] = value" if param.is_indexed() else ".set_value(value)")
    return (
        f"{subject} was declared again, but the old one is still used by {names}. The old values "
        f"are read there, and the new ones have no effect. Declare {names} again too, after any "
        "Expression that holds the Param. To change a mutable Param without replacing it, write "
        f"`{change}`."
    )
