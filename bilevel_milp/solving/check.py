"""`check`: the verdict on values that came from anywhere."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import check_point
from bilevel_milp.engine import Context, Settings
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.errors import ModelError, UnsupportedError, listing
from bilevel_milp.features import KKT_FEATURES, Feature, beyond, described
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.assumptions import require_convex
from bilevel_milp.result import Check

_INTEGER = frozenset({Feature.INTEGER_LEADER, Feature.INTEGER_FOLLOWER})


def check(
    model: Any, values: Mapping[str, float] | None = None, *, assume_convex: bool = False
) -> Check:
    """Judge the values now in a model, wherever they came from.

    `values`, by variable name, are judged in their place; a `Problem` has no others.
    `assume_convex` is as in `solve`.
    """
    binding = Reading(model).binding
    problem, context = binding.problem, Context(Settings(assume_convex=assume_convex))
    if problem.expressions:
        require_convex(problem, context)
    elif beyond(problem, _INTEGER) and (found := beyond(problem, KKT_FEATURES)):
        raise UnsupportedError(f"The check cannot handle {described(found)}.")
    known = {variable.name: variable.value for variable in binding.variables}
    given = {} if values is None else dict(values.items())
    if strangers := given.keys() - set(problem.columns.names):
        which = listing(sorted(map(str, strangers)))
        raise ModelError(f"The model has no free variable {which}. Correct the names in `values`.")
    with borrowed_threads():
        return check_point(problem, _point(problem, known | given), context).check


def _point(problem: Problem, values: Mapping[str, Any]) -> Floats:
    columns = problem.columns
    point = np.array([_number(values.get(name)) for name in columns.names], dtype=float)
    # Pyomo's solvers leave a variable that appears nowhere without a value.
    resting = np.clip(0.0, columns.lower, columns.upper)
    resting = np.where(columns.integer, np.sign(resting) * np.ceil(np.abs(resting)), resting)
    point = np.where(np.isnan(point) & ~problem.used_columns(), resting, point)
    if not np.isfinite(point).all():
        which = listing(columns.names[j] for j in np.flatnonzero(~np.isfinite(point)))
        raise ModelError(f"There is no finite value for {which}. Solve the model, or set one.")
    return point


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
