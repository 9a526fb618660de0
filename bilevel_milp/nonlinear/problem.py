"""`NonlinearProblem`: what a model states now, where a `Problem` cannot hold it for HiGHS."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from bilevel_milp.errors import ModelError, UnsupportedError
from bilevel_milp.modeling.expressions import NonlinearError, quietly, read_objective, read_row
from bilevel_milp.modeling.from_pyomo import Binding, bind
from bilevel_milp.modeling.to_pyomo import linear_expressions, objective_expression
from bilevel_milp.nonlinear.functions import (
    PYOMO,
    Function,
    UnknownOperationError,
    is_number,
    rebuild,
    subexpressions,
    symbols,
)
from bilevel_milp.problem import Problem


@dataclass(frozen=True, eq=False)
class NonlinearProblem:
    """Objectives are minimised, as in a `Problem`.

    Attributes:
        outline: The names, owners, bounds, senses and Duals. Of its coefficients, only where they
            are nonzero has a meaning.
        z: The symbol of each column.
        rows: The bodies of the outline's rows.
        term: Names a term that HiGHS cannot take.
    """

    outline: Problem
    z: Any
    rows: tuple[Function, ...]
    leader: Function
    followers: tuple[Function, ...]
    term: str

    def own(self, owner: int) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.outline.columns.owner == owner).tolist())

    def rows_of(self, owner: int) -> list[int]:
        return list(np.flatnonzero(self.outline.rows.owner == owner).tolist())


def from_problem(problem: Problem, term: str) -> NonlinearProblem:
    z = symbols(problem.columns.lower, problem.columns.upper)
    each = list(z.values())
    rows = tuple(map(Function, linear_expressions(problem.rows.matrix, each)))
    leader, *followers = (
        Function(objective_expression(objective, each))
        for objective in (problem.leader, *problem.followers)
    )
    return NonlinearProblem(problem, z, rows, leader, tuple(followers), term)


def from_pyomo(model: Any, term: str) -> tuple[NonlinearProblem, Binding]:
    """Read the model as it is now, changing nothing in it. The binding is to its outline."""
    binding = _bind_outline(model)
    linear = from_problem(binding.problem, term)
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
    return replace(linear, rows=rows, leader=leader, followers=tuple(followers)), binding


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
