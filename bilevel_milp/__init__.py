"""Solve bilevel Pyomo models on HiGHS, by SOS1 or big-M, and check every answer."""

import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from bilevel_milp import classic, generate, plot
from bilevel_milp.engine import Context
from bilevel_milp.errors import (
    BilevelError,
    FormatError,
    ModelError,
    ModelWarning,
    OptionError,
    UnsupportedError,
)
from bilevel_milp.factories import plugins as _plugins  # noqa: F401  (registers them with Pyomo)
from bilevel_milp.features import Feature
from bilevel_milp.formats import read, write
from bilevel_milp.methods import SOS1, BigM, BranchAndCut, Method, Outcome
from bilevel_milp.modeling.components import Follower, SubModel
from bilevel_milp.modeling.dual import Dual
from bilevel_milp.problem import Problem
from bilevel_milp.result import Check, Result, Status, Termination
from bilevel_milp.solving import registry as _registry
from bilevel_milp.solving.pipeline import check, solve
from bilevel_milp.solving.reformulate import reformulate
from bilevel_milp.studies import Audit, audit_big_m, compare, sweep

if TYPE_CHECKING:
    from bilevel_milp.solving.registry import methods
else:

    class _Callable(ModuleType):
        """`bm.methods()` is the table of methods, and `bm.methods` also their package."""

        def __call__(self) -> Any:
            return _registry.methods()

    methods = sys.modules["bilevel_milp.methods"]
    methods.__class__ = _Callable

__all__ = [
    "SOS1",
    "Audit",
    "BigM",
    "BilevelError",
    "BranchAndCut",
    "Check",
    "Context",
    "Dual",
    "Feature",
    "Follower",
    "FormatError",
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
    "audit_big_m",
    "check",
    "classic",
    "compare",
    "generate",
    "methods",
    "plot",
    "read",
    "reformulate",
    "solve",
    "sweep",
    "write",
]
