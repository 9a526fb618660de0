"""`solve` and `check`: from a model to a method, and from what it found to what may be claimed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.nonlinear.point import has_linear_followers
from bilevel_milp.checks.point import require_checkable
from bilevel_milp.engine import Context, Halt, Settings, reduce
from bilevel_milp.engine.highs import borrowed_threads, validated
from bilevel_milp.errors import ModelError, OptionError, UnsupportedError, listing
from bilevel_milp.features import KKT_FEATURES, Feature, beyond, described, features
from bilevel_milp.methods import SOS1, Method, Outcome
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.modeling.table import load_values
from bilevel_milp.presolve.pessimistic import Pessimistic
from bilevel_milp.problem import Problem, equilibria, reassigned
from bilevel_milp.reformulation.assumptions import require_convex
from bilevel_milp.result import Check, Result
from bilevel_milp.solving.conclusion import conclude
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.progress import Display
from bilevel_milp.solving.refusals import require_pessimistic
from bilevel_milp.solving.registry import Auto, method_for, resolve
from bilevel_milp.solving.warning import issue, warning_if_refused, with_warnings

_WITH_INTEGERS = frozenset(
    {
        Feature.INTEGER_LEADER,
        Feature.INTEGER_FOLLOWER,
        Feature.NONLINEAR,
        Feature.COMPLEMENTARITY,
        Feature.QUADRATIC_LEADER,
    }
)
_CHECK_SECONDS = 5e-6  # About what the check takes for each coefficient.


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
    options = solver_options or {}
    settings = Settings(time_limit, rel_gap, abs_gap, threads, seed, tee, options, assume_convex)
    context = Context(settings, display := Display(tee, progress))
    binding = (reading := model if isinstance(model, Reading) else Reading(model)).binding
    pessimistic = response == "pessimistic"

    with borrowed_threads(), warning_if_refused(reading):
        forms = Forms(binding.problem, context)
        with display.showing(context, forms.stated.leader.sign):
            method, outcome = _run(forms, method, context, pessimistic)
        result = conclude(forms, method.label, outcome, context, pessimistic)
    result = with_warnings(result, reading)
    if load_solutions and binding.variables and result.objective is not None:
        load_values(zip(binding.variables, result.variables["value"].tolist(), strict=True))
    issue(result.warnings, reading)
    return result


def _run(
    forms: Forms, method: Method, context: Context, pessimistic: bool
) -> tuple[Method, Outcome]:
    """Choose the method, apply the reductions that every method shares, and run it."""
    context.reserve(
        _CHECK_SECONDS * (forms.stated.rows.matrix.nnz + 10 * len(forms.stated.columns))
    )
    try:
        problem, context = forms.for_methods(context)
        if pessimistic:
            require_pessimistic(problem, len(forms.checked.rows))
        are_for_scip = any("/" in str(name) for name in context.settings.solver_options)
        if are_for_scip and method == Auto() and problem is not forms.stated:
            method = SOS1(solver="scip")  # As stated, the model is one for SCIP.
        is_auto, method = (
            method == Auto(),
            method_for(problem, method, context, problem is forms.stated),
        )
        require_checkable(problem)
        if method.on_highs:
            context.highs_options |= validated(context.settings.solver_options)
        steps = [Pessimistic()] if pessimistic else []
        reduced, context = reduce(problem, context, *steps)
        if reduced is not problem and is_auto:
            method = method_for(reduced, Auto(), context)
        if reduced is not problem and (refusal := method.refusal(reduced)):
            raise UnsupportedError(
                f"Method '{method.name}' cannot handle the pessimistic form, which has {refusal}. "
                'Use method "sos1".'
            )
        if not isinstance(outcome := method.run(reduced, context), Outcome):
            raise TypeError(f"The run of method '{method.name}' must return an Outcome.")
        return method, outcome if problem is forms.stated else replace(outcome, checked=None)
    except Halt as halt:
        return method, Outcome(halt.termination)
    except UnsupportedError as error:
        error.args = (forms.in_stated_terms(str(error)),)
        raise


def check(
    model: Any, values: Mapping[str, float] | None = None, *, assume_convex: bool = False
) -> Check:
    """Judge the values now in a model, wherever they came from.

    `values`, by variable name, are judged in their place; a `Problem` has no others.
    `assume_convex` is as in `solve`.
    """
    binding = Reading(model).binding
    problem, context = binding.problem, Context(Settings(assume_convex=assume_convex))
    forms = Forms(problem, context)
    _require_followers_checkable(reassigned(forms.checked, equilibria(problem)), context)
    known = {variable.name: variable.value for variable in binding.variables}
    given = {} if values is None else dict(values.items())
    if strangers := given.keys() - set(problem.columns.names):
        which = listing(sorted(map(str, strangers)))
        raise ModelError(f"The model has no free variable {which}. Correct the names in `values`.")
    with borrowed_threads():
        return forms.check(point_of(forms, known | given), context).check


def _require_followers_checkable(problem: Problem, context: Context) -> None:
    is_integer = Feature.INTEGER_FOLLOWER in features(problem)
    if problem.expressions and not (is_integer and has_linear_followers(problem)):
        require_convex(problem, context)
    elif beyond(problem, _WITH_INTEGERS) and (found := beyond(problem, KKT_FEATURES)):
        raise UnsupportedError(f"The check cannot handle {described(found)}.")


def point_of(forms: Forms, values: Mapping[str, Any]) -> Floats:
    """The stated problem's point with these values, by name."""
    problem, columns = forms.stated, forms.stated.columns
    point = np.array([_number(values.get(name)) for name in columns.names], dtype=float)
    # Pyomo's solvers leave a variable that appears nowhere without a value.
    resting = np.clip(0.0, columns.lower, columns.upper)
    resting = np.where(columns.integer, np.sign(resting) * np.ceil(np.abs(resting)), resting)
    point = np.where(np.isnan(point) & ~problem.used_columns(), resting, point)
    missing = ~np.isfinite(point)
    missing[forms.defined()] = False  # A reformulated model has no row for these.
    if missing.any():
        which = listing(columns.names[j] for j in np.flatnonzero(missing))
        raise ModelError(f"There is no finite value for {which}. Solve the model, or set one.")
    return forms.completed(point)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
