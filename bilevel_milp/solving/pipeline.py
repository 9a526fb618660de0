"""`solve` and `check`: from a model to a method, and from what it found to what may be claimed."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import check_point
from bilevel_milp.engine.context import Context, Settings
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.errors import ModelError, OptionError, UnsupportedError, listing
from bilevel_milp.features import KKT_FEATURES, Feature, beyond, described
from bilevel_milp.methods.base import Method
from bilevel_milp.modeling.table import load_values
from bilevel_milp.presolve.pessimistic import require_covered, run_pessimistic
from bilevel_milp.problem import Problem
from bilevel_milp.result import Check, Result
from bilevel_milp.solving.conclusion import conclude
from bilevel_milp.solving.progress import Display, interruptible
from bilevel_milp.solving.registry import method_for, resolve
from bilevel_milp.solving.routing import outline_of, read_model, routed

if TYPE_CHECKING:
    from bilevel_milp.nonlinear.problem import NonlinearProblem

_CHECK_SECONDS = 5e-6  # About what the check takes for each coefficient.
_INTEGER = frozenset({Feature.INTEGER_LEADER, Feature.INTEGER_FOLLOWER})


def solve(
    model: Any,
    method: str | Method = "auto",
    *,
    response: str = "optimistic",
    time_limit: float | None = None,
    rel_gap: float = 1e-6,
    abs_gap: float = 1e-9,
    threads: int = 1,
    seed: int = 0,
    tee: bool = False,
    load_solutions: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    assume_convex: bool = False,
) -> Result:
    """Solve a bilevel problem, check the answer, and load it into the model.

    Args:
        model: A Pyomo model with a `Follower`, or a `Problem`.
        method: "auto", "sos1" or "bigm", or an options object such as `BigM(1e4)`.
        response: "optimistic": of its optimal responses, the follower takes the leader's best.
            "pessimistic": it takes the worst, and the leader's constraints must hold for them all.
        time_limit: Seconds for the whole call. Ctrl-C also returns the best point so far.
        rel_gap, abs_gap: A point within either of these of the bound is optimal.
        threads: How many cores a long solve may use.
        seed: Seeds HiGHS. With one thread and one seed, runs repeat exactly.
        tee: Print a log.
        load_solutions: Write the point, if there is one, into the model's variables.
        solver_options: Options for HiGHS, or for the solver that the method names. A nonlinear
            model takes SCIP's.
        progress: Show a bar on long solves. By default, in a terminal or a notebook.
        assume_convex: Take a nonlinear follower to be convex where simple rules cannot prove it.
    """
    method = resolve(method)
    if response not in ("optimistic", "pessimistic"):
        raise OptionError(f"response must be 'optimistic' or 'pessimistic'; it is {response!r}.")
    pessimistic = response == "pessimistic"
    settings = Settings(time_limit, rel_gap, abs_gap, threads, seed, tee, solver_options or {})
    display, started = Display(tee, progress), time.perf_counter()

    problem, variables = _read(model)
    problem = routed(problem, method)
    context = Context(settings, display, for_highs=method.on_highs and isinstance(problem, Problem))
    context.started, context.deadline = started, context.deadline - (context.started - started)
    if isinstance(problem, Problem):
        result = _solve(problem, method, context, display, pessimistic)
    else:
        from bilevel_milp.nonlinear.solving import solve_on_scip

        result = solve_on_scip(problem, method, context, display, pessimistic, assume_convex)

    if load_solutions and variables and result.objective is not None:
        load_values(zip(variables, result.variables["value"].tolist(), strict=True))
    return result


def _solve(
    problem: Problem, method: Method, context: Context, display: Display, pessimistic: bool
) -> Result:
    if pessimistic:
        require_covered(problem)
    method = method_for(problem, method)
    display.sign = problem.leader.sign
    context.reserve(_CHECK_SECONDS * (problem.rows.matrix.nnz + 10 * len(problem.columns)))
    with borrowed_threads():
        try:
            with interruptible(context):
                if pessimistic:
                    outcome = run_pessimistic(problem, method, context)
                else:
                    outcome = method.run(problem, context)
        finally:
            display.close(context)
        return conclude(problem, method.label, outcome, context, pessimistic)


def check(
    model: Any, values: Mapping[str, float] | None = None, *, assume_convex: bool = False
) -> Check:
    """Judge the values now in a model, wherever they came from.

    `values`, by variable name, are judged in their place; a `Problem` has no others.
    `assume_convex` is as in `solve`.
    """
    stated, variables = _read(model)
    problem = outline_of(stated)
    if beyond(problem, _INTEGER) and (found := beyond(problem, KKT_FEATURES)):
        raise UnsupportedError(f"The check cannot handle {described(found)}.")
    known = {v.name: v.value for v in variables} if variables else {}
    given = {} if values is None else dict(values.items())
    if strangers := given.keys() - set(problem.columns.names):
        which = listing(sorted(map(str, strangers)))
        raise ModelError(f"The model has no free variable {which}. Correct the names in `values`.")
    point = _point(problem, known | given)
    with borrowed_threads():
        if isinstance(stated, Problem):
            return check_point(stated, point, Context())[0]
        from bilevel_milp.nonlinear.solving import check_values

        return check_values(stated, point, assume_convex)


def _read(model: Any) -> tuple[Problem | NonlinearProblem, list[Any]]:
    if isinstance(getattr(model, "outline", model), Problem):  # Either kind, already read.
        return model, []
    problem, binding = read_model(model)
    return problem, binding.variables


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
