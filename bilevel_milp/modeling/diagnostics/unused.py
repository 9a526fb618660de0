"""A variable of the leader that is used nowhere, and a leader that cannot move any follower."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from bilevel_milp.arrays import row_of_each
from bilevel_milp.modeling.components import FollowerBlock
from bilevel_milp.modeling.diagnostics.incidence import Incidence
from bilevel_milp.modeling.diagnostics.mentions import blocks, leaves, statements
from bilevel_milp.modeling.diagnostics.wording import by_declaration, named, written
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.problem import LEADER


def idle_variables(model: Any, binding: Binding, incidence: Incidence) -> Iterator[str]:
    variables, used = binding.variables, binding.problem.used_columns()
    for members in _unused(model, variables, np.flatnonzero(incidence.leads & ~used).tolist()):
        yield (
            f"The leader's variable {named(members)} is in no constraint and no objective, so its "
            f"value is arbitrary. {_advice(members[0])} If it is not needed, delete it."
        )
    deciding = incidence.leads & used
    if deciding.any() and _cut_off(model, binding, incidence):
        members = [variables[j] for j in np.flatnonzero(deciding)]
        yield (
            "No variable of the leader reaches a follower: its response is the same whatever the "
            f"leader chooses for {named(members)}. {_advice(members[0])}"
        )


def _advice(variable: Any) -> str:
    name = written(variable)
    return (
        f"After `param[k] = {name}`, Pyomo keeps only the number. If a follower should respond to "
        f"the variable, write `{name}` itself in that follower's constraint, or as a coefficient "
        "in its objective."
    )


def _unused(model: Any, variables: list[Any], columns: list[int]) -> list[list[Any]]:
    """By declaration, the variables that not even a deactivated row or a zero term mentions.

    An indexed Var often has more members than its rows need. So if some are used, another is
    reported only if a mutable Param holds its value, as after `param[k] = variable`.
    """
    if not columns:
        return []
    idle = set(columns)
    groups = [
        ([variables[j] for j in group if j in idle], len(group))
        for group in by_declaration(variables, range(len(variables)))
        if not idle.isdisjoint(group) and not _is_generated(variables[group[0]])
    ]
    copied = _param_values(model) if any(variables[j].value for j in columns) else set()

    def reported(members: list[Any], size: int) -> list[Any]:
        return [v for v in members if len(members) == size or (v.value and v.value in copied)]

    if not any(reported(*group) for group in groups):
        return []
    mentioned = leaves(e for _, each in statements(model, active=None) for e in each)
    found = (reported([v for v in group if id(v) not in mentioned], n) for group, n in groups)
    return list(filter(None, found))


def _is_generated(variable: Any) -> bool:
    """Pyomo itself declares a Disjunct's indicator, and the variables in a Piecewise."""
    block = variable.parent_block()
    indicator = getattr(block, "binary_indicator_var", None)
    return variable is indicator or isinstance(block, PiecewiseData)


def _param_values(model: Any) -> set[float]:
    params = (p for b in blocks(model) for p in b.component_objects(pyo.Param, descend_into=False))
    values = (e(exception=False) for p in params if p.mutable for e in p.sparse_values())
    return {value for value in values if isinstance(value, int | float)}


def _charges_a_price(incidence: Incidence) -> bool:
    """Whether the leader's objective has a product of its own variable and another player's."""
    if (hessian := incidence.problem.leader.hessian) is None:
        return False
    return bool((incidence.leads[row_of_each(hessian)] & ~incidence.leads[hessian.indices]).any())


def _cut_off(model: Any, binding: Binding, incidence: Incidence) -> bool:
    if (binding.problem.columns.owner == LEADER).all() or incidence.reaching().any():
        return False
    # A follower's term in `x` alone shows that `x` was not lost on its way there.
    if incidence.leads[incidence.terms.column].any() and not _charges_a_price(incidence):
        return False
    # The arrays do not show a variable that is fixed or has a zero coefficient, nor that the two
    # sides of a complementarity condition belong together.
    rows, terms = incidence.rows, incidence.terms
    shown = np.union1d(rows.column[rows.owner != LEADER], terms.column)
    seen = {id(binding.variables[j]) for j in shown}
    decisions = {id(binding.variables[j]) for j in np.flatnonzero(incidence.leads)}
    followers = [b for b in blocks(model) if isinstance(b.parent_component(), FollowerBlock)]
    inside = {id(block) for follower in followers for block in blocks(follower, active=None)}
    for follower in followers:
        for component, expressions in statements(follower):
            paired = component.ctype not in (pyo.Constraint, pyo.Objective)
            for key, leaf in leaves(expressions).items():
                if key in decisions and (paired or key not in seen):
                    return False
                if leaf.is_variable_type() and leaf.fixed and id(leaf.parent_block()) not in inside:
                    return False
    return True
