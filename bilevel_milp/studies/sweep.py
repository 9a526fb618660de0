"""`sweep`: the optimum as a mutable Param changes."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from bilevel_milp.errors import OptionError
from bilevel_milp.modeling.diagnostics.params import replaced_params, uses_any
from bilevel_milp.modeling.diagnostics.wording import named
from bilevel_milp.modeling.expressions import quietly
from bilevel_milp.solving.registry import resolve
from bilevel_milp.studies import batch, trial


def sweep(
    model: Any,
    param: Any,
    values: Iterable[Any],
    method: Any = "auto",
    *,
    variables: Any = (),
    time_limit: float | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    on_result: batch.OnResult | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve the model at each value of a mutable Param, and return one row a value.

    The columns are `value`, those of `compare` that describe a solve, and one for each of
    `variables`. The model is left as it was, the Param included. A Param that nothing uses is an
    error.

    Each solve starts from the last point found, unless `start=False` or the solves run in parallel.

    Args:
        param: A mutable Param of the model, one of its entries, or the name of either.
        values: Numbers. For an indexed Param, a number sets every entry and a dict sets some.
        variables: Vars, their entries, slices or names, whose optimal values are wanted.

    The other arguments are those of `compare`.
    """
    options["time_limit"] = time_limit
    trial.require_options(options)
    method = resolve(method)
    if not isinstance(model, BlockData):
        raise OptionError(f"sweep needs a Pyomo model, which has Params, not {model!r}.")
    param = _component(model, param, pyo.Param)
    if not param.parent_component().mutable:
        raise OptionError(f"The Param '{param.name}' cannot change. Declare it with mutable=True.")
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise OptionError(f"values must be a list with at least one value, not {values!r}.")
    wanted = _variables(model, variables)
    fixed = {column: var.value for column, var in wanted.items() if var.fixed}
    free = {column: var.name for column, var in wanted.items() if not var.fixed}

    trials, follows = [], options.get("start") is not False
    for value in values:
        with _set_to(param, value):
            problem = trial.snapshot(model)
        labels = {"value": value, **fixed}
        its_options = trial.options_for(model, problem, options)
        trials.append(trial.Trial(labels, problem, method, its_options, free, follows=follows))
    trial.require_something_to_solve([each.problem for each in trials])
    _require_used(model, param, values)
    columns = ["value", *trial.COLUMNS, *wanted]
    rows = batch.run(trials, columns, jobs, executor, on_result, progress)
    return trial.table(trials, rows, columns)


def _component(model: BlockData, given: Any, kind: type) -> Any:
    found = model.find_component(given) if isinstance(given, str) else given
    if getattr(found, "ctype", None) is not kind or found.model() is not model.model():
        name = given if isinstance(given, Real) else getattr(given, "name", given)
        hint = " Only a Param declared with mutable=True can be swept." if kind is pyo.Param else ""
        raise OptionError(f"{name!r} is not a {kind.__name__} of model '{model.name}'.{hint}")
    return found


def _variables(model: BlockData, given: Any) -> dict[str, Any]:
    """The variables by column of the table."""
    single = isinstance(given, str | IndexedComponent_slice) or hasattr(given, "ctype")
    listed = [given] if single or not isinstance(given, Iterable) else given
    parts = (each if isinstance(each, IndexedComponent_slice) else [each] for each in listed)
    found = [_component(model, each, pyo.Var) for part in parts for each in part]
    entries = [entry for var in found for entry in (var.values() if var.is_indexed() else [var])]
    by_name = {entry.name: entry for entry in entries}
    columns = trial.distinct(by_name, taken=["value", *trial.COLUMNS])
    return dict(zip(columns, by_name.values(), strict=True))


def _require_used(model: BlockData, param: Any, values: list[Any]) -> None:
    entries = {id(entry): entry for value in values for entry, _ in _changes(param, value)}
    if entries and not uses_any(model, entries.values()):
        which = named(list(entries.values()))
        advice = " ".join(replaced_params(model)) or (
            "Write the Param itself where it belongs: `pyo.value(...)`, an assignment to another "
            "Param and an `if` in a rule keep only the number that it had then."
        )
        raise OptionError(
            f"No active constraint, objective or bound uses the Param {which}, "
            f"so every row of the sweep would be the same. {advice}"
        )


def _changes(param: Any, value: Any) -> list[tuple[Any, Any]]:
    """The entries that a value sets, each with its number."""
    if not param.is_indexed():
        return [(param, value)]
    if isinstance(value, Mapping | pd.Series):
        if strangers := [index for index, _ in value.items() if index not in param.index_set()]:
            raise OptionError(f"The Param '{param.name}' has no index {strangers[0]!r}.")
        return [(param[index], number) for index, number in value.items()]
    return [(param[index], value) for index in param.index_set()]


@contextmanager
def _set_to(param: Any, value: Any) -> Iterator[None]:
    changes = _changes(param, value)
    before = [(entry, entry(exception=False)) for entry, _ in changes]
    try:
        for entry, number in changes:
            _assign(entry, number)
        yield
    finally:
        for entry, number in before:
            if number is None:
                entry.clear()
            else:
                entry.set_value(number)


def _assign(entry: Any, number: Any) -> None:
    if not isinstance(number, Real):
        raise OptionError(f"The Param '{entry.name}' takes a number, not {number!r}.")
    try:
        with quietly():
            entry.set_value(number)
    except ValueError as error:
        raise OptionError(f"The Param '{entry.name}' cannot be {number}. {error}") from error
