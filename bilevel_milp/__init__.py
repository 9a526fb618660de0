"""Solve bilevel Pyomo models on HiGHS, by SOS1 or big-M, and check every answer.

Importing the package takes only Pyomo. NumPy, SciPy, pandas and HiGHS come with the first use of
a name that needs them.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from bilevel_milp.errors import (
    BilevelError,
    FormatError,
    ModelError,
    ModelWarning,
    OptionError,
    UnsupportedError,
)
from bilevel_milp.factories import plugins as _plugins  # noqa: F401  (registers them with Pyomo)
from bilevel_milp.modeling.components import Follower, SubModel
from bilevel_milp.modeling.dual import Dual
from bilevel_milp.result import Check, Result, Status, Termination
from bilevel_milp.versions import version_of as _version_of

_LAZY = {
    "engine": ("Context",),
    "features": ("Feature",),
    "formats": ("latex", "load", "read", "write"),
    "methods": ("SOS1", "BigM", "BranchAndCut", "Local", "Method", "Outcome", "ValueFunction"),
    "problem": ("Problem",),
    "replay.certificate": ("Verification",),
    "solving.pipeline": ("check", "solve"),
    "solving.reformulate": ("reformulate",),
    "solving.respond": ("respond",),
    "solving.verifying": ("verify",),
    "studies": ("Audit", "Explanation", "audit_big_m", "compare", "explain", "sweep"),
}
"""By module, the names that are imported when they are first used."""

if TYPE_CHECKING:
    from bilevel_milp import classic, generate, plot
    from bilevel_milp.engine import Context
    from bilevel_milp.features import Feature
    from bilevel_milp.formats import latex, load, read, write
    from bilevel_milp.methods import SOS1, BigM, BranchAndCut, Local, Method, Outcome, ValueFunction
    from bilevel_milp.problem import Problem
    from bilevel_milp.replay.certificate import Verification
    from bilevel_milp.solving.pipeline import check, solve
    from bilevel_milp.solving.reformulate import reformulate
    from bilevel_milp.solving.registry import methods
    from bilevel_milp.solving.respond import respond
    from bilevel_milp.solving.verifying import verify
    from bilevel_milp.studies.audit import Audit, audit_big_m
    from bilevel_milp.studies.compare import compare
    from bilevel_milp.studies.explain import Explanation, explain
    from bilevel_milp.studies.sweep import sweep

    __version__: str
else:

    class _Methods(ModuleType):
        """`bm.methods()` is the table of methods, and `bm.methods` also their package."""

        def __call__(self) -> Any:
            return import_module("bilevel_milp.solving.registry").methods()

    class _Package(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name == "__version__":
                return _version_of("bilevel-milp")
            for module, names in _LAZY.items():
                if name in names:
                    setattr(self, name, getattr(import_module(f"{__name__}.{module}"), name))
                    return vars(self)[name]
            if name.isidentifier() and name[0] != "_" and find_spec(f"{__name__}.{name}"):
                return import_module(f"{__name__}.{name}")
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

        def __setattr__(self, name: str, value: Any) -> None:
            if name == "methods" and type(value) is ModuleType:  # Python has just imported it.
                value.__class__ = _Methods
            super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return sorted({*vars(self), *__all__, "__version__"})

    sys.modules[__name__].__class__ = _Package

__all__ = [
    "SOS1",
    "Audit",
    "BigM",
    "BilevelError",
    "BranchAndCut",
    "Check",
    "Context",
    "Dual",
    "Explanation",
    "Feature",
    "Follower",
    "FormatError",
    "Local",
    "Method",
    "ModelError",
    "ModelWarning",
    "OptionError",
    "Outcome",
    "Problem",
    "Result",
    "Status",
    "SubModel",
    "Termination",
    "UnsupportedError",
    "ValueFunction",
    "Verification",
    "audit_big_m",
    "check",
    "classic",
    "compare",
    "explain",
    "generate",
    "latex",
    "load",
    "methods",
    "plot",
    "read",
    "reformulate",
    "respond",
    "solve",
    "sweep",
    "verify",
    "write",
]
