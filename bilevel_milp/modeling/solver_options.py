"""What each outside solver calls a time limit, a gap and a thread count.

Pyomo's `timelimit` argument is ignored by its direct interfaces, and its older interfaces have no
argument for a gap. So each setting goes by the solver's own option.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel_milp.engine import Settings
from bilevel_milp.errors import OptionError

_INTERFACE = re.compile(r"(?:appsi_)?([a-z]+)(?:_direct|_persistent)?(?:_v2|_minlp)?")
_LONGEST = 2e6  # Seconds. GLPK counts milliseconds in 32 bits, and so do some timers.
_CUTOFF = re.compile(r"cuto|objdifference|objectivebound|^inc")
"""Options with which a solver skips part of the tree, and leaves that part out of its bound."""


@dataclass(frozen=True)
class Dialect:
    """The names of one solver's options. An empty name is an option that we do not set.

    Attributes:
        fixed: Options whose defaults would let the solver stop short of a proof.
        synonyms: Other names by which a user may have set one of these options.
        reports_bound: Whether we have tested that its bound and its "infeasible" arrive intact.
    """

    time_limit: str = ""
    rel_gap: str = ""
    abs_gap: str = ""
    threads: str = ""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    synonyms: Mapping[str, str] = field(default_factory=dict)
    reports_bound: bool = True


_DIALECTS = {
    # With dual reductions, Gurobi cannot tell infeasible from unbounded.
    "gurobi": Dialect("TimeLimit", "MIPGap", "MIPGapAbs", "Threads", {"DualReductions": 0}),
    "cplex": Dialect(
        *("timelimit", "mip_tolerances_mipgap", "mip_tolerances_absmipgap", "threads"),
        synonyms={"mipgap": "mip_tolerances_mipgap"},
    ),
    "xpress": Dialect(
        *("timelimit", "miprelstop", "mipabsstop", "threads"),
        fixed={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
        synonyms={"mipgap": "miprelstop"},
    ),
    "highs": Dialect("time_limit", "mip_rel_gap", "mip_abs_gap", "threads"),
    # These three run to a gap of zero, since Pyomo does not read their bound in full otherwise.
    "cbc": Dialect("sec", fixed={"increment": 0.0}, synonyms={"seconds": "sec"}),
    "glpk": Dialect("tmlim"),
    "scip": Dialect("limits/time"),
    "mosek": Dialect(
        *("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "dparam.mio_tol_abs_gap"),
        threads="iparam.num_threads",
        reports_bound=False,
    ),
}


def family(name: str) -> str:
    """The solver behind one of Pyomo's interfaces: "gurobi" for "appsi_gurobi"."""
    return match[1] if (match := _INTERFACE.fullmatch(name)) else name


def solve_arguments(name: str, settings: Settings, seconds: float) -> dict[str, Any]:
    """The arguments of Pyomo's `solve`. The user's options win, except over a shorter limit."""
    dialect, options = _dialect(name), dict(settings.solver_options)
    theirs = {_plain(dialect.synonyms.get(key.lower(), key)): key for key in map(str, options)}
    ours = {
        # Half of each gap leaves room for polishing. CPLEX takes no relative gap above 1.
        dialect.rel_gap: min(float(settings.rel_gap) / 2, 1.0),
        dialect.abs_gap: float(settings.abs_gap) / 2,
        dialect.threads: int(settings.threads),
        **dialect.fixed,
    }
    options |= {key: value for key, value in ours.items() if key and _plain(key) not in theirs}
    arguments: dict[str, Any] = {"tee": settings.tee, "options": options}
    if seconds < _LONGEST:
        if key := theirs.get(_plain(dialect.time_limit)):
            seconds = min(seconds, _seconds(key, options.pop(key)))
        # Where the solver is an executable, `timelimit` also has Pyomo end it if it is late.
        arguments["timelimit"] = limit = math.ceil(seconds) if family(name) == "glpk" else seconds
        if dialect.time_limit:
            options[dialect.time_limit] = limit
    return arguments


def reason_to_ignore_bound(name: str, settings: Settings) -> str | None:
    """Why this solver's bound and its "infeasible" cannot be used, or None if they can."""
    if not _dialect(name).reports_bound:
        return f"The bound of '{name}' is not used, because that solver is untested."
    if key := next((k for k in settings.solver_options if _CUTOFF.search(_plain(str(k)))), None):
        return f"The bound of '{name}' is not used, because the option {key!r} may falsify it."
    return None


def _dialect(name: str) -> Dialect:
    return _DIALECTS.get(family(name), Dialect(reports_bound=False))


def _plain(option: str) -> str:
    return re.sub("[^a-z]", "", option.lower())


def _seconds(option: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise OptionError(f"The option {option!r} must be a number; it is {value!r}.") from None
