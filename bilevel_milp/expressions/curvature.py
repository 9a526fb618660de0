"""Simple rules that prove an expression convex in some columns, with the others held anywhere.

They are those of disciplined convex programming, with signs from the variables' bounds; the
eigenvalues of a quadratic part; and the range of the second derivative of a term in one variable.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import Flag
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn import generate_standard_repn
from scipy import sparse

from bilevel_milp.convexity import is_convex
from bilevel_milp.expressions.functions import Function, is_number, subexpressions, summands


class Shape(Flag):
    """What is proved. `&` gives the shape of a sum."""

    UNKNOWN = 0
    CONVEX = 1
    CONCAVE = 2
    AFFINE = 3

    def times(self, least: float, most: float) -> Shape:
        """The shape after multiplying by something in this range."""
        if self is Shape.AFFINE or least >= 0:
            return self
        return ~self if self and most <= 0 else Shape.UNKNOWN


def interval(node: Any) -> tuple[float, float]:
    """A range that holds the expression's values within the variables' bounds."""
    if is_number(node):
        return node, node
    try:
        least, most = compute_bounds_on_expr(node)
    except (PyomoException, ArithmeticError, ValueError):
        least = most = None
    return -math.inf if least is None else least, math.inf if most is None else most


def degree(node: Any, own: frozenset[int]) -> float:
    """The degree as a polynomial in the columns `own`; infinite if it is none."""
    if is_number(node) or node.is_variable_type():
        return int(not is_number(node) and node.index() in own)
    parts = [degree(argument, own) for argument in node.args]
    if isinstance(node, nodes.SumExpression | nodes.NegationExpression) or not any(parts):
        return max(parts, default=0)
    if isinstance(node, nodes.ProductExpression):
        return sum(parts)
    if isinstance(node, nodes.DivisionExpression) and not parts[1]:
        return parts[0]
    power = exponent(node)
    return parts[0] * power if power is not None and power > 0 and power % 1 == 0 else math.inf


def exponent(node: Any) -> float | None:
    """The `p` of a node that is its first argument to the power of a number `p`."""
    if isinstance(node, nodes.PowExpression) and is_number(node.args[1]):
        return float(node.args[1])
    return 0.5 if is_call(node, "sqrt") else None


def is_call(node: Any, *names: str) -> bool:
    return isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in names


def curved_terms(node: Any, own: frozenset[int]) -> list[tuple[float, Any]]:
    return [(weight, term) for weight, term in summands(node) if degree(term, own) > 1]


def is_quadratic(term: Any) -> bool:
    return term.polynomial_degree() == 2


def shape(node: Any, own: frozenset[int]) -> Shape:
    terms = curved_terms(node, own)
    found = _of_quadratic(sum(w * term for w, term in terms if is_quadratic(term)), own)
    for weight, term in terms:
        if not is_quadratic(term):
            found &= (_by_rule(term, own) or _by_derivative(term, own)).times(weight, weight)
    return found


def _of_quadratic(node: Any, own: frozenset[int]) -> Shape:
    if is_number(node):
        return Shape.AFFINE
    form, size = generate_standard_repn(node, quadratic=True), max(own) + 1
    half = sparse.dok_array((size, size))
    for (a, b), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
        if {a.index(), b.index()} <= own:
            half[a.index(), b.index()] += weight
    matrix = sparse.csr_array(half + half.T)
    return Shape(is_convex(matrix) * Shape.CONVEX.value + is_convex(-matrix) * Shape.CONCAVE.value)


def _by_rule(term: Any, own: frozenset[int]) -> Shape:
    first, last = term.args[0], term.args[-1]
    if isinstance(term, nodes.ProductExpression):
        for factor, rest in ((first, last), (last, first)):
            if not degree(factor, own):
                return shape(rest, own).times(*interval(factor))
            if is_call(rest, "log") and degree(factor, own) == 1 and _same(factor, rest.args[0]):
                return Shape.CONVEX  # Entropy.
    elif isinstance(term, nodes.DivisionExpression):
        if not degree(last, own):
            return shape(first, own).times(*interval(last))
        if not degree(first, own):
            return _of_power(last, -1, own).times(*interval(first))
    elif (power := exponent(term)) is not None:
        return _of_power(first, power, own)
    elif isinstance(term, nodes.PowExpression):
        if not degree(first, own) and degree(last, own) == 1:
            return Shape.CONVEX
    elif is_call(term, "exp"):
        return shape(first, own) & Shape.CONVEX
    elif is_call(term, "log", "log10"):
        return shape(first, own) & Shape.CONCAVE
    return Shape.UNKNOWN


def _same(one: Any, other: Any) -> bool:
    return str(one) == str(other)


def _of_power(base: Any, power: float, own: frozenset[int]) -> Shape:
    inner = shape(base, own)
    if interval(base)[0] >= 0 or power % 1:  # A fractional power has no negative base.
        if power < 0:
            return inner.times(-1, -1) & Shape.CONVEX
        return inner & (Shape.CONVEX if power > 1 else Shape.CONCAVE)
    even = power > 0 and power % 2 == 0
    return Shape.CONVEX if even and inner is Shape.AFFINE else Shape.UNKNOWN


def _by_derivative(term: Any, own: frozenset[int]) -> Shape:
    function = Function(term)
    if len(columns := function.columns & own) > 1:
        return Shape.UNKNOWN
    if any(least < 0 < most for least, most in map(interval, _divisors(term))):
        return Shape.UNKNOWN
    (j,) = columns
    second = function.derivatives[j].derivatives.get(j, Function(0.0))
    return Shape.CONVEX.times(*interval(second.expression))


def _divisors(term: Any) -> Iterator[Any]:
    for node in subexpressions(term):
        if isinstance(node, nodes.DivisionExpression):
            yield node.args[1]
        elif (exponent(node) or 0) < 0:
            yield node.args[0]
