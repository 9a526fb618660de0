"""Solve bilevel Pyomo models on HiGHS, by SOS1 or big-M, and check every answer."""

from bilevel_milp.methods import methods  # First, as it imports the classic methods in turn.

# isort: split
from bilevel_milp import classic, generate, plot
from bilevel_milp.errors import BilevelError, FormatError, ModelError, OptionError, UnsupportedError
from bilevel_milp.formats import read, write
from bilevel_milp.methods.bigm import BigM
from bilevel_milp.methods.branch_and_cut import BranchAndCut
from bilevel_milp.methods.sos1 import SOS1
from bilevel_milp.modeling import plugins as _plugins  # noqa: F401  (registers them with Pyomo)
from bilevel_milp.modeling.components import Follower, SubModel
from bilevel_milp.modeling.dual import Dual
from bilevel_milp.modeling.reformulate import reformulate
from bilevel_milp.problem import Problem
from bilevel_milp.result import Check, Result, Status, Termination
from bilevel_milp.solving import check, solve
from bilevel_milp.studies import Audit, audit_big_m, compare, sweep

__all__ = [
    "SOS1",
    "Audit",
    "BigM",
    "BilevelError",
    "BranchAndCut",
    "Check",
    "Dual",
    "Follower",
    "FormatError",
    "ModelError",
    "OptionError",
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
