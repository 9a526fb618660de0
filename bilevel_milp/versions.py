"""The versions of this package and of the solvers, which a `Result` records."""

import sys
from functools import cache
from importlib import metadata

_ALWAYS = ("bilevel-milp", "pyomo", "highspy")
_IF_LOADED = ("pyscipopt", "gurobipy", "cplex", "xpress")


@cache
def version_of(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:  # It runs from a folder, and was never installed.
        return "unknown"


def versions() -> dict[str, str]:
    loaded = (name for name in _IF_LOADED if name in sys.modules)
    return {name: version_of(name) for name in (*_ALWAYS, *loaded)}
