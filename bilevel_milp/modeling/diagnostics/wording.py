"""How a warning names components, in prose and in the line that it suggests."""

from collections.abc import Iterable, Sequence
from typing import Any

from bilevel_milp.errors import listing


def declaration(data: Any) -> tuple[str, ...]:
    """The path without indices, which the members of a component in indexed blocks all share."""
    block = data.parent_block()
    return () if block is None else (*declaration(block), data.parent_component().local_name)


def by_declaration(variables: Sequence[Any], columns: Iterable[int]) -> list[list[int]]:
    """The columns, in one group for each declaration."""
    paths: dict[int, tuple[str, ...]] = {}
    groups: dict[tuple[str, ...], list[int]] = {}
    for j in columns:
        if (key := id(variables[j].parent_component())) not in paths:
            paths[key] = declaration(variables[j])
        groups.setdefault(paths[key], []).append(int(j))
    return list(groups.values())


def whole(members: Sequence[Any]) -> list[Any]:
    """The members, with a component in place of its own where all of those are there."""
    groups: dict[int, list[Any]] = {}
    for member in members:
        groups.setdefault(id(member.parent_component()), []).append(member)
    found = []
    for group in groups.values():
        component = group[0].parent_component()
        found += [component] if len(group) == len(component) else group
    return found


def named(members: Sequence[Any]) -> str:
    return listing(each.name for each in whole(members))


def written(item: Any) -> str:
    """The Python expression for a component or a member, in a model called `m`."""
    if (block := item.parent_block()) is None:
        return "m"
    component = item.parent_component()
    name = component.local_name
    path = written(block) + (f".{name}" if name.isidentifier() else f".component({name!r})")
    if item is component:
        return path
    index = item.index()
    return f"{path}[{', '.join(map(repr, index if type(index) is tuple else (index,)))}]"
