"""Read any Pyomo model as a `Problem`. What its arrays cannot hold becomes its `expressions`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from bilevel_milp.errors import ModelError, UnsupportedError
from bilevel_milp.expressions.functions import (
    PYOMO,
    Function,
    UnknownOperationError,
    is_number,
    rebuild,
    subexpressions,
)
from bilevel_milp.expressions.of_problem import (
    Expressions,
    expressions_of,
)
from bilevel_milp.modeling.expressions import NonlinearError, quietly, read_objective, read_row
from bilevel_milp.modeling.from_pyomo import Binding, bind
from bilevel_milp.problem import Problem


def read_model(model: Any) -> Binding:
    """Read the model as it is now, changing nothing in it."""
    try:
        return bind(model)
    except NonlinearError as error:
        (term,) = error.args
    binding = _bind_outline(model)
    linear = expressions_of(binding.problem)
    symbol = {id(variable): linear.z[j] for j, variable in enumerate(binding.variables)}
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    with quietly():
        rows = tuple(
            _function(row, row.body, symbol) if _is_nonlinear(row) else function
            for row, function in zip(constraints, linear.rows, strict=True)
        )
        leader, *followers = (
            _function(objective, int(objective.sense) * objective.expr, symbol)
            for objective in (binding.leader_objective, *binding.follower_objectives)
        )
    for objective, function in zip(binding.follower_objectives, followers, strict=True):
        for j in function.columns.intersection(binding.problem.duals.columns.tolist()):
            raise UnsupportedError(
                f"'{objective.name}' uses the Dual '{binding.variables[j].name}', and only the "
                "leader can. Use a variable of the leader instead, and equate the two."
            )
    stated = Expressions(linear.z, rows, leader, tuple(followers), term)
    return replace(binding, problem=replace(binding.problem, expressions=stated))


def _bind_outline(model: Any) -> Binding:
    """Who owns what is settled as for any model, on a copy with sums for the nonlinear parts."""
    copies: dict[Any, Any] = {}
    copy = model.clone(copies)
    with quietly():
        for row in copy.component_data_objects(pyo.Constraint, active=True):
            if _is_nonlinear(row):
                lower, body, upper = row.to_bounded_expression()
                row.set_value((lower, _sum_of_variables(body), upper))
        for objective in copy.component_data_objects(pyo.Objective, active=True):
            if objective.expr is not None:
                _is_nonlinear(objective)  # Raises if its data are at fault.
                objective.expr = _sum_of_variables(objective.expr)
    bound = bind(copy)
    parts = model.component_data_objects((pyo.Var, pyo.Objective))
    original = {id(copies[id(part)]): part for part in parts if id(part) in copies}
    variables, (leader, *followers) = (
        [original.get(id(part), part) for part in group]
        for group in (bound.variables, [bound.leader_objective, *bound.follower_objectives])
    )
    return Binding(bound.problem, variables, leader, followers)


def _is_nonlinear(component: Any) -> bool:
    try:
        (read_row if component.ctype is pyo.Constraint else read_objective)(component)
    except NonlinearError:
        return True
    return False


def _sum_of_variables(expression: Any) -> Any:
    return sum(identify_variables(expression, include_fixed=False))


def _function(component: Any, expression: Any, symbol: dict[int, Any]) -> Function:
    try:
        rebuilt = rebuild(expression, lambda variable: symbol[id(variable)], PYOMO)
    except UnknownOperationError as error:
        raise UnsupportedError(
            f"'{component.name}' has the nonlinear term {str(error)[:80]}, which SCIP cannot take "
            "either. State it with powers, exp, log, sqrt, sin, cos and abs."
        ) from None
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(
            f"'{component.name}' cannot be evaluated. Check it and its data: {error}"
        ) from None
    numbers = (a for node in subexpressions(rebuilt) for a in node.args if is_number(a))
    if not all(map(math.isfinite, numbers)):
        raise ModelError(
            f"A coefficient or constant in '{component.name}' is NaN or infinite. "
            "Check the data behind it: it must be a finite number."
        )
    return Function(rebuilt)


@dataclass
class Reading:
    """A model or a `Problem`. It is read once, when `solve` asks, and so within the time limit."""

    model: Any

    @cached_property
    def binding(self) -> Binding:
        model = self.model
        return Binding(model, [], None, []) if isinstance(model, Problem) else read_model(model)
