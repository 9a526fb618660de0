"""Read Pyomo expressions as coefficients, naming the component when that cannot be done."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.repn import generate_standard_repn

from bilevel_milp.errors import ModelError, UnsupportedError
from bilevel_milp.expressions.functions import (
    PYOMO,
    Function,
    UnknownOperationError,
    is_number,
    rebuild,
    subexpressions,
)

_EVALUATION_ERRORS = (ValueError, TypeError, ArithmeticError)


def require_linear(term: str | None) -> None:
    if term:
        raise UnsupportedError(
            f"This needs linear constraints and at most quadratic objectives, and the model has "
            f"{term}. Linearise it, or use solve with method 'auto', which uses SCIP."
        )


class Terms(NamedTuple):
    """`constant + coefficients @ variables + sum(c * a * b for (a, b), c in products)`."""

    constant: float
    variables: tuple[Any, ...]
    coefficients: list[float]
    products: list[tuple[tuple[Any, Any], float]]
    nonlinear: str = ""
    """A term that arrays cannot hold. The coefficients then only mark the variables used."""


@contextmanager
def quietly() -> Iterator[None]:
    """Pyomo logs what it cannot evaluate before it raises. Our error says it once."""
    with LoggingIntercept(module="pyomo"):
        yield


def read_objective(objective: Any) -> Terms:
    """No objective at all is read as zero."""
    if objective is None:
        return Terms(0.0, (), [], [])
    if objective.expr is None:
        raise ModelError(f"The objective '{objective.name}' has no expression. Give it one.")
    return _terms(objective, objective.expr)


def read_row(constraint: Any) -> tuple[float, Terms, float]:
    """A constraint's bounds, with the constant moved into them, and its terms."""
    try:
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = _number(lower, -math.inf), _number(upper, math.inf)
    except _EVALUATION_ERRORS as error:
        raise _unreadable(constraint, [constraint.expr], error) from None
    terms = _terms(constraint, body)
    if terms.products:
        (a, b), _ = terms.products[0]
        terms = _pattern(
            body, f"the product {a.name}*{b.name} in the constraint '{constraint.name}'"
        )
    return lower - terms.constant, terms, upper - terms.constant


def read_domain(variable: Any) -> tuple[float, float, bool]:
    """A variable's bounds, its domain's included, and whether it is integer."""
    integer = variable.is_integer()
    if not integer and not variable.is_continuous():
        raise UnsupportedError(
            f"The domain of '{variable.name}' is neither an interval nor a run of integers. "
            "Use one of those, or choose among the values with binary variables."
        )
    try:
        lower, upper = variable.bounds
    except _EVALUATION_ERRORS as error:
        raise _unreadable(variable, [variable.lower, variable.upper], error) from None
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, integer


def _number(bound: Any, absent: float) -> float:
    return absent if bound is None else float(pyo.value(bound))


def _terms(component: Any, expression: Any) -> Terms:
    try:
        form = generate_standard_repn(expression, compute_values=True, quadratic=True)
        constant, coefficients = float(form.constant), list(map(float, form.linear_coefs))
        products = list(zip(form.quadratic_vars, map(float, form.quadratic_coefs), strict=True))
    except _EVALUATION_ERRORS as error:
        raise _unreadable(component, [expression], error) from None
    if form.nonlinear_expr is not None:
        term = str(form.nonlinear_expr)[:80]
        return _pattern(expression, f"the nonlinear term {term} in '{component.name}'")
    if not math.isfinite(constant + sum(coefficients)):
        raise _not_finite(component)
    return Terms(constant, tuple(form.linear_vars), coefficients, products)


def _pattern(expression: Any, term: str) -> Terms:
    variables = tuple(identify_variables(expression, include_fixed=False))
    return Terms(0.0, variables, [1.0] * len(variables), [], term)


def _not_finite(component: Any) -> ModelError:
    return ModelError(
        f"A coefficient or constant in '{component.name}' is NaN or infinite. "
        "Check the data behind it: it must be a finite number."
    )


def _unreadable(component: Any, expressions: list[Any], error: Exception) -> ModelError:
    """Find out why Pyomo could not evaluate one of the component's expressions."""
    uses = f"'{component.name}' uses"
    for expression in expressions:
        for param in identify_mutable_parameters(expression):
            if param(exception=False) is None:
                return ModelError(f"{uses} the Param '{param.name}', which has no value. Set it.")
        for variable in identify_variables(expression):
            if variable.fixed and variable.value is None:
                return ModelError(
                    f"{uses} '{variable.name}', which is fixed but has no value. "
                    "Fix it at a value, or unfix it."
                )
    return ModelError(f"'{component.name}' cannot be evaluated. Check it and its data: {error}")


def read_function(component: Any, expression: Any, symbol: dict[int, Any]) -> Function:
    try:
        rebuilt = rebuild(expression, lambda variable: symbol[id(variable)], PYOMO)
    except UnknownOperationError as error:
        raise UnsupportedError(
            f"'{component.name}' has the nonlinear term {str(error)[:80]}, which SCIP cannot take "
            "either. State it with powers, exp, log, sqrt, sin, cos and abs."
        ) from None
    except _EVALUATION_ERRORS as error:
        raise _unreadable(component, [expression], error) from None
    numbers = (a for node in subexpressions(rebuilt) for a in node.args if is_number(a))
    if not all(map(math.isfinite, numbers)):
        raise _not_finite(component)
    return Function(rebuilt)
