"""The public surface as plain data. released.json is what `describe` gave for release 0.1.0."""

import argparse
import dataclasses
import enum
import inspect

import bilevel_milp as bm
from bilevel_milp import cli, problem

_TABLES = ("Columns", "Rows", "Objective", "Duals")


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _describe(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if callable(thing) else {}
    if issubclass(thing, enum.Enum):
        return {"members": [f"{member.name}={member.value}" for member in thing]}
    ours = (kind for kind in thing.__mro__ if kind.__module__.startswith("bilevel_milp"))
    members = {name for kind in ours for name in vars(kind) if not name.startswith("_")}
    if dataclasses.is_dataclass(thing):
        members |= {field.name for field in dataclasses.fields(thing)}
    facts = {"members": sorted(members)}
    if inspect.isfunction(thing.__init__):
        facts["parameters"] = parameters(thing.__init__)
    return facts


def _commands():
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        flags = [flag for action in parser._actions for flag in action.option_strings]
        yield f"bilevel-milp {name}", {"members": sorted(flags)}


def describe():
    """By public name: its parameters in order, and its members, fields, values or flags."""
    things = {f"problem.{name}": getattr(problem, name) for name in _TABLES}
    for prefix in ("", "classic.", "generate.", "plot."):
        module = getattr(bm, prefix[:-1]) if prefix else bm
        things |= {prefix + name: getattr(module, name) for name in module.__all__}
    return {
        **{name: _describe(thing) for name, thing in things.items()},
        **dict(_commands()),
        "method names": {"members": bm.methods().index.tolist()},
    }
