"""`compare`: every method on every model, in one table."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData

from bilevel_milp import tolerances
from bilevel_milp.engine import Settings
from bilevel_milp.errors import BilevelError, OptionError
from bilevel_milp.result import Status
from bilevel_milp.solving.registry import resolve
from bilevel_milp.studies import batch, trial

COLUMNS = ["model", "method", *trial.COLUMNS]
COLUMNS.insert(COLUMNS.index("message"), "loss")


def compare(
    models: Any,
    methods: Any = ("bigm", "sos1"),
    *,
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    on_result: batch.OnResult | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve each model with each method, and return one row for each. No model is changed.

    A method that refuses or fails gets the status "unknown", and the reason in `message`. `loss`
    is how much worse the objective is than the best that any method found for that model. Ctrl-C
    returns the rows that have finished. Each distinct warning is issued once, and is in the
    table's `attrs["warnings"]`.

    Args:
        models: A Pyomo model or a `Problem`, a list of them, or a dict by name.
        methods: A method's name or object, a list of them, or a dict by label.
        time_limit: Seconds for each solve.
        jobs: How many processes solve at once.
        executor: A `concurrent.futures` executor or a Dask `Client` to solve on. It is left open.
        on_result: Is called with each row, a Series, as it finishes. Its `loss` is still NaN.
        progress: Whether to show a bar; by default, in a terminal or a notebook.
        options: Further arguments of `solve`.
    """
    options["time_limit"] = time_limit
    trial.require_options(options)
    labelled = _methods(methods)
    named = _models(models)
    problems = {name: trial.snapshot(model) for name, model in named.items()}
    trial.require_something_to_solve(list(problems.values()))
    trials = [
        trial.Trial(
            {"model": name, "method": label, "loss": math.nan},
            problem,
            method,
            trial.options_for(named[name], problem, options),
            prefix=f"In model '{name}': " if len(problems) > 1 else "",
        )
        for name, problem in problems.items()
        for label, method in labelled.items()
    ]
    rows = batch.run(trials, COLUMNS, jobs, executor, on_result, progress)
    for first in range(0, len(trials), len(labelled)):
        rivals = [rows[k] for k in range(first, first + len(labelled)) if k in rows]
        if not isinstance(problem := trials[first].problem, BilevelError):
            _add_losses(rivals, problem.model.leader.sign)
    return trial.table(trials, rows, COLUMNS)


def _shortfall(objective: float, best: float, sign: float) -> float:
    """How much worse `objective` is, without rounding noise. `sign` is -1 for a maximum."""
    if math.isfinite(best) and abs(objective - best) <= tolerances.ZERO * abs(best):
        return 0.0
    return sign * (objective - best)


def matches_best(rows: Any) -> Any:
    """Whether the `loss` of a row, or of each row of a table, is within the default gap."""
    loss = rows["loss"]
    return (loss <= Settings.abs_gap) | (loss <= Settings.rel_gap * abs(rows["objective"]))


def _add_losses(rows: list[trial.Row], sign: float) -> None:
    unbounded = -sign * math.inf
    values = [unbounded if row["status"] == Status.UNBOUNDED else row["objective"] for row in rows]
    best = sign * min((sign * value for value in values if not math.isnan(value)), default=math.nan)
    for row, value in zip(rows, values, strict=True):
        row["loss"] = 0.0 if value == best else _shortfall(value, best, sign)


def _models(models: Any) -> Mapping[Any, Any]:
    if not isinstance(models, Mapping):
        single = isinstance(models, BlockData | str) or not isinstance(models, Iterable)
        listed = [models] if single else list(models)
        names = [str(getattr(model, "name", "unknown")) for model in listed]
        # "unknown" is what Pyomo calls a model without a name.
        names = [f"model {k}" if name == "unknown" else name for k, name in enumerate(names, 1)]
        models = dict(zip(trial.distinct(names), listed, strict=True))
    if not models:
        raise OptionError("There is no model to compare. Give a model, a list or a dict by name.")
    return models


def _methods(methods: Any) -> dict[Any, Any]:
    if isinstance(methods, Mapping):
        labelled = {label: resolve(method) for label, method in methods.items()}
    else:
        single = isinstance(methods, str) or not isinstance(methods, Iterable)
        listed = [resolve(method) for method in ([methods] if single else methods)]
        labelled = dict(zip(trial.distinct(m.label for m in listed), listed, strict=True))
    if not labelled:
        raise OptionError("There is no method to compare. Give a list such as ['bigm', 'sos1'].")
    return labelled
