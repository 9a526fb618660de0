"""From arrays to Pyomo components."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.relational_expr import RangedExpression
from scipy import sparse

from bilevel_milp.errors import ModelError, listing
from bilevel_milp.modeling.components import Follower
from bilevel_milp.problem import LEADER, Floats, Mask, Objective, Problem


def to_pyomo(problem: Problem) -> pyo.ConcreteModel:
    """The leader and each follower get `var[name]`, `con[name]` and `objective`.

    The follower is `model.follower`; several are `model.follower[name]`.
    """
    columns, rows = problem.columns, problem.rows
    model = pyo.ConcreteModel(name=problem.name)
    if len(problem.followers) == 1:
        model.follower = Follower()
    else:
        model.follower = Follower(_index([follower.name for follower in problem.followers]))
    blocks = {LEADER: model, **dict(enumerate(model.follower.values()))}

    for owner, block in blocks.items():
        own = np.flatnonzero(columns.owner == owner)
        names = _index([columns.names[j] for j in own])
        add_variables(
            block, "var", names, columns.lower[own], columns.upper[own], columns.integer[own]
        )
    variables = variables_of(model, problem)

    bodies = linear_expressions(rows.matrix, variables)
    for (owner, block), objective in zip(
        blocks.items(), (problem.leader, *problem.followers), strict=True
    ):
        own = np.flatnonzero(rows.owner == owner)
        block.con = pyo.Constraint(_index([rows.names[i] for i in own]))
        for i in own:
            block.con[rows.names[i]] = bounded(rows.lower[i], bodies[i], rows.upper[i])
        block.objective = _objective(objective, variables)
    return model


def variables_of(model: pyo.ConcreteModel, problem: Problem) -> list[Any]:
    """The variable behind each column, in a model that `to_pyomo` made from the problem."""
    blocks = {LEADER: model, **dict(enumerate(model.follower.values()))}
    places = zip(problem.columns.owner.tolist(), problem.columns.names, strict=True)
    return [blocks[owner].var[name] for owner, name in places]


def add_variables(
    block: Any, name: str, index: Any, lower: Floats, upper: Floats, integer: Mask
) -> list[Any]:
    """Declare an indexed Var on the block, and return its members."""
    block.add_component(name, pyo.Var(index))
    variables = list(block.component(name).values())
    for variable, low, high, whole in zip(variables, lower, upper, integer, strict=True):
        if whole:
            variable.domain = pyo.Binary if (low, high) == (0, 1) else pyo.Integers
        variable.bounds = (_finite(low), _finite(high))
    return variables


def linear_expressions(matrix: sparse.csr_array, variables: Sequence[Any]) -> list[Any]:
    """`matrix @ variables`, row by row."""
    entries = zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    terms = [
        variables[j] if a == 1 else MonomialTermExpression((a, variables[j])) for a, j in entries
    ]
    spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    # Some solver interfaces fail on a row without a variable.
    empty = [MonomialTermExpression((0.0, variable)) for variable in variables[:1]] or [0.0]
    return [LinearExpression(terms[start:end] or list(empty)) for start, end in spans]


def bounded(lower: float, body: Any, upper: float) -> Any:
    """What Pyomo takes as the constraint `lower <= body <= upper`."""
    if (lower, upper) == (-math.inf, math.inf):  # Pyomo refuses (None, body, None).
        return (-math.inf, body, math.inf)
    if lower > upper:  # As a tuple, Pyomo would refuse it.
        return RangedExpression((float(lower), body, float(upper)), (False, False))
    return (body, float(upper)) if lower == upper else (_finite(lower), body, _finite(upper))


def _objective(objective: Objective, variables: Sequence[Any]) -> pyo.Objective:
    sign = objective.sign
    (expression,) = linear_expressions(sparse.csr_array(sign * objective.cost[None]), variables)
    if objective.constant:
        expression = expression + objective.stated(objective.constant)
    if objective.hessian is not None:
        upper = sparse.triu(objective.hessian)
        expression = expression + sum(
            sign * (weight / 2 if i == j else weight) * variables[i] * variables[j]
            for i, j, weight in zip(upper.row, upper.col, upper.data.tolist(), strict=True)
        )
    return pyo.Objective(
        expr=expression, sense=pyo.maximize if objective.maximize else pyo.minimize
    )


def _index(names: list[str]) -> pyo.Set:
    if repeated := listing(name for name, count in Counter(names).items() if count > 1):
        raise ModelError(f"The problem uses the name {repeated} twice. Make its names distinct.")
    return pyo.Set(initialize=names)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
