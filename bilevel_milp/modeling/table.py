"""Collect a Pyomo model's variables and constraints into arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.errors import ModelError, UnsupportedError
from bilevel_milp.modeling.expressions import Terms, read_domain, read_row
from bilevel_milp.problem import Columns, Objective, Rows

_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}

_REMEDIES = {
    "LogicalConstraint": "Apply TransformationFactory('contrib.logical_to_disjunctive') first",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first",
    "Disjunct": "Apply TransformationFactory('gdp.bigm') first",
    "Disjunction": "Apply TransformationFactory('gdp.bigm') first",
    "Complementarity": "Use bilevel_milp.solve",
}


def require_plain(model: Any, *also: type) -> None:
    """Refuse anything but a constructed model in which every active component is understood."""
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo model, not this {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Pass model.create_instance(data).")
    for component in model.component_objects(active=True, descend_into=(pyo.Block, Disjunct)):
        kind = component.ctype.__name__
        if kind == "DerivativeVar":
            raise UnsupportedError(f"'{component.name}' is a derivative. Discretise it first.")
        # Only components that can be deactivated have a say: Sets, Params and the like have none.
        if component.ctype in _UNDERSTOOD or component.ctype in also:
            continue
        if hasattr(component, "deactivate") and any(data.active for data in component.values()):
            remedy = _REMEDIES.get(kind, "State it as linear constraints")
            raise UnsupportedError(
                f"The {kind} '{component.name}' cannot be solved. {remedy}, or deactivate it."
            )


def sole_objective(objectives: Sequence[Any], holder: str) -> Any:
    if not objectives:
        raise ModelError(f"{holder} has no active objective. Add one (a constant will do).")
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives)
        raise ModelError(
            f"{holder} has several active objectives: {names}. Deactivate all but one."
        )
    return objectives[0]


class Table:
    """Numbers the variables that are not fixed: those declared first, then any others used."""

    def __init__(self, model: BlockData, declared: Iterable[Any] = ()) -> None:
        self._root = model.model()
        self.variables: list[Any] = []
        self._column: dict[int, int] = {}
        self.nonlinear: dict[int, str] = {}
        """By the id of each component that has one, a term that arrays cannot hold."""
        self.columns_of((variable for variable in declared if not variable.fixed), model)

    def columns_of(self, variables: Iterable[Any], user: Any) -> list[int]:
        """The columns of the variables that the component `user` mentions."""
        known = self._column
        return [known[id(v)] if id(v) in known else self._add(v, user) for v in variables]

    def _add(self, variable: Any, user: Any) -> int:
        if variable.parent_component() is None or variable.model() is not self._root:
            raise ModelError(
                f"'{user.name}' uses the variable '{variable.name}', which belongs to another "
                "model or was deleted. Use this model's own variable."
            )
        self._column[id(variable)] = len(self.variables)
        self.variables.append(variable)
        return len(self.variables) - 1

    def register(self, terms: Terms, user: Any) -> None:
        """Give each variable in the terms a column."""
        factors = [variable for pair, _ in terms.products for variable in pair]
        self.columns_of([*terms.variables, *factors], user)
        if terms.nonlinear:
            self.nonlinear[id(user)] = terms.nonlinear

    def register_the_rest(self, users: Iterable[Any]) -> None:
        """Give a column also to each variable that cancels out, or has only the coefficient 0."""
        for user in users:
            self.columns_of(identify_variables(user.expr, include_fixed=False), user)

    def rows(self, constraints: Sequence[Any], owner: Sequence[int]) -> Rows:
        """Read the constraints. Call this after every other use of a variable is registered."""
        lower, upper, indices, data, starts = [], [], [], [], [0]
        for constraint in constraints:
            low, terms, high = read_row(constraint)
            if terms.nonlinear:
                self.register(terms, constraint)
            lower.append(low)
            upper.append(high)
            indices += self.columns_of(terms.variables, constraint)
            data += terms.coefficients
            starts.append(len(data))
        shape = (len(constraints), len(self.variables))
        matrix = sparse.csr_array((np.array(data), np.array(indices, dtype=int), starts), shape)
        names = tuple(constraint.name for constraint in constraints)
        return Rows(names, matrix, np.array(lower), np.array(upper), np.array(owner))

    def columns(self, owner: Ints) -> Columns:
        domains = np.array([read_domain(v) for v in self.variables], dtype=float).reshape(-1, 3)
        lower, upper, integer = domains.T
        return Columns(tuple(v.name for v in self.variables), lower, upper, integer != 0, owner)

    def objective(self, name: str, component: Any, terms: Terms) -> Objective:
        """With no `component`, it is zero."""
        size, maximize = len(self.variables), getattr(component, "sense", None) == pyo.maximize
        sign = -1.0 if maximize else 1.0
        cost: Floats = np.zeros(size)
        cost[self.columns_of(terms.variables, component)] = sign * np.array(terms.coefficients)
        hessian = None
        if terms.products:
            where = np.array([self.columns_of(pair, component) for pair, _ in terms.products]).T
            weights = [sign * weight for _, weight in terms.products]
            half = sparse.csr_array((weights, tuple(where)), shape=(size, size))
            hessian = half + half.T
        return Objective(name, cost, sign * terms.constant, maximize, hessian)


def load_values(values: Iterable[tuple[Any, float]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
