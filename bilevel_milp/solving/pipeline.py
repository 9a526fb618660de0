"""`solve` and `check`: from a model to a method, and from what it found to what may be claimed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.nonlinear.nonconvex import needs_global_check
from bilevel_milp.checks.nonlinear.point import has_linear_followers
from bilevel_milp.checks.point import require_checkable
from bilevel_milp.engine import Context, Settings
from bilevel_milp.engine.blas import one_blas_thread
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.errors import ModelError, OptionError, UnsupportedError, listing
from bilevel_milp.features import Feature, features, require_two_levels
from bilevel_milp.methods import Method, Outcome
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.modeling.series import constants_of
from bilevel_milp.modeling.table import load_values
from bilevel_milp.problem import Problem, equilibria, is_nested, reassigned
from bilevel_milp.reformulation.assumptions import require_convex
from bilevel_milp.result import Check, Result, Status
from bilevel_milp.solving.certifying import Certifier
from bilevel_milp.solving.conclusion import conclude
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.progress import Display
from bilevel_milp.solving.registry import resolve
from bilevel_milp.solving.resuming import Resumable
from bilevel_milp.solving.running import run_method
from bilevel_milp.solving.sharing import note_idle_executor, open_executor, require_shared_tree
from bilevel_milp.solving.start import begin
from bilevel_milp.solving.warning import issue, warning_if_refused, with_warnings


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
    start: bool | Result | Mapping[Any, Any] | None = None,
    certificate: str | PathLike[str] | None = None,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Result:
    """Solve a bilevel problem, check the answer, and load it into the model.

    Args:
        model: A Pyomo model with a `Follower`, or a `Problem`.
        method: "auto", another name from `methods()` such as "sos1", "bigm" or "dualise", or an
            options object such as `BigM(1e4)`.
        response: "optimistic": of its optimal responses, the follower takes the leader's best.
            "pessimistic": it takes the worst, and the leader's constraints must hold for them all.
        time_limit: Seconds for the whole call. Ctrl-C also returns the best point so far.
        rel_gap: A point within this share of its objective from the bound is optimal.
        abs_gap: So is a point within this amount of the bound.
        threads: How many cores a long solve may use.
        seed: Seeds HiGHS. With one thread and one seed, runs repeat exactly.
        tee: Print a log.
        load_solutions: Write the point, if there is one, into the model's variables.
        solver_options: Options for HiGHS, or for the solver that the method names. A nonlinear
            model takes SCIP's.
        progress: Show a bar on long solves. By default, in a terminal or a notebook.
        assume_convex: Take a nonlinear follower to be convex where simple rules cannot prove it.
        start: True for the values in the model, a `Result`, or a mapping from name to value. The
            leader's decision is enough. The answer is never worse than the start, which is
            completed even if that takes longer than `time_limit`. A start that has no bilevel
            feasible point draws a warning.
        certificate: A file in which to write a proof of the result, which `verify` checks in
            exact arithmetic. It is for linear problems with continuous followers.
        executor: A Dask `Client` or a `concurrent.futures` executor, whose workers share a long
            search. It is left open.
        checkpoint: A file to save the search in, every minute and at any stop. If it exists, the
            solve goes on from it.
    """
    if certificate is not None and checkpoint is not None:
        raise UnsupportedError(
            "The search that writes a certificate cannot resume from a checkpoint. Solve with "
            "`checkpoint` first, and then with `certificate` and that result as the `start`."
        )
    reading = model if isinstance(model, Reading) else Reading(model)
    return answer(
        Question(reading) if certificate is None else _Certified(reading, certificate, response),
        method=method,
        response=response,
        start=start,
        executor=executor,
        checkpoint=checkpoint,
        load_solutions=load_solutions,
        progress=progress,
        time_limit=time_limit,
        rel_gap=rel_gap,
        abs_gap=abs_gap,
        threads=threads,
        seed=seed,
        tee=tee,
        solver_options=solver_options,
        assume_convex=assume_convex,
    )


class Question:
    """What is asked about a model. Here it is the optimum; `respond` fixes the decision first."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    def forms(self, context: Context) -> Forms:
        return Forms(self.reading.binding.problem, context)

    def run(
        self, forms: Forms, method: Method, context: Context, pessimistic: bool
    ) -> tuple[Method, Outcome]:
        return run_method(forms, method, context, pessimistic)

    def message(self, result: Result) -> str:
        is_explained = not is_nested(self.reading.binding.problem)
        if not is_explained or result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            return result.message
        says = "why" if result.response == "optimistic" else "whether the optimistic problem is too"
        return f"{result.message} bilevel_milp.explain(model) says {says}."


class _Certified(Question):
    """The optimum, with a certificate."""

    def __init__(self, reading: Reading, path: str | PathLike[str], response: str) -> None:
        super().__init__(reading)
        self._certifier = Certifier(path, response)

    def forms(self, context: Context) -> Forms:
        self._certifier.require(self.reading.binding.problem)
        return super().forms(context)

    def run(
        self, forms: Forms, method: Method, context: Context, pessimistic: bool
    ) -> tuple[Method, Outcome]:
        return self._certifier.run(forms, method, context)

    def message(self, result: Result) -> str:
        return f"{super().message(result)} {self._certifier.remarks(result)}"


def answer(
    question: Question,
    *,
    method: str | Method,
    response: str,
    load_solutions: bool,
    progress: bool | None,
    solver_options: Mapping[str, Any] | None,
    start: Any = None,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """The one way from a model to its `Result`. The arguments are those of `solve`."""
    method = resolve(method)
    if response not in ("optimistic", "pessimistic"):
        raise OptionError(f"response must be 'optimistic' or 'pessimistic'; it is {response!r}.")
    display = Display(settings["tee"], progress)
    context = Context(Settings(solver_options=solver_options or {}, **settings), display)
    for argument, value in (("executor", executor), ("checkpoint", checkpoint)):
        if value is not None:
            require_shared_tree(method, argument)
    context.executor = None if executor is None else open_executor(executor)
    binding, pessimistic = (reading := question.reading).binding, response == "pessimistic"
    if pessimistic:
        require_two_levels(binding.problem, 'response="pessimistic"')

    with one_blas_thread(), borrowed_threads(), warning_if_refused(reading):
        forms = question.forms(context)
        resumable = None if checkpoint is None else Resumable(checkpoint, forms, context, response)
        with display.showing(context, forms.stated.leader.sign):
            started = begin(start, reading, forms, context, pessimistic)
            run = partial(question.run, forms, method, context, pessimistic)
            if resumable:
                label, outcome = resumable.run(run)
            else:
                method, outcome = run()
                label = method.label
        note_idle_executor(context)
        saved = resumable.checked if resumable else None
        result = conclude(forms, label, outcome, context, pessimistic, started.checked, saved)
    constants = {} if result.objective is None else constants_of(reading.model)
    result = replace(result, message=question.message(result), _constants=constants or None)
    result = with_warnings(result, reading, started.warnings)
    if load_solutions and binding.variables and result.objective is not None:
        load_values(zip(binding.variables, result.variables["value"].tolist(), strict=True))
    issue(result.warnings, reading)
    return result


def check(
    model: Any,
    values: Mapping[str, float] | None = None,
    *,
    assume_convex: bool = False,
    epsilon: float = tolerances.CHECK,
) -> Check:
    """Judge the values now in a model, wherever they came from.

    `values`, by variable name, are judged in their place; a `Problem` has no others.
    `assume_convex` is as in `solve`. `epsilon` is as in `ValueFunction`, and counts only for
    followers that must be solved globally.
    """
    binding, settings = (
        Reading(model).binding,
        Settings(assume_convex=assume_convex, epsilon=epsilon),
    )
    problem, context = binding.problem, Context(settings)
    forms = Forms(problem, context)
    if not is_nested(problem):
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
    is_linear = is_integer and has_linear_followers(problem)
    if problem.expressions and not (is_linear or needs_global_check(problem)):
        require_convex(problem, context)
    require_checkable(problem)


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
