"""Functions of a problem's columns: Pyomo expressions whose variables are indexed by column."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse

from bilevel_milp.arrays import Floats
from bilevel_milp.tolerances import LAST_DIGITS

Algebra = Mapping[str, Callable[..., Any]]
"""The operations whose spelling depends on the operands: numbers, Pyomo's variables or SCIP's."""

UNARY = ("exp", "log", "log10", "sqrt", "sin", "cos")


def _times(a: float, b: float) -> float:
    """Zero times infinity is zero, as in `y * log(y)` at zero."""
    return 0.0 if (a == 0 and math.isinf(b)) or (b == 0 and math.isinf(a)) else a * b


PYOMO: Algebra = {name: getattr(pyo, name) for name in UNARY} | {
    "abs": abs,
    "sum": sum,
    "times": lambda a, b: 0.0 if any(is_number(c) and c == 0 for c in (a, b)) else a * b,
    "power": pow,
}
NUMBERS: Algebra = {name: getattr(np, name) for name in (*UNARY, "abs")} | {
    "sum": sum,
    "times": _times,
    "power": np.float_power,
}


class UnknownOperationError(Exception):
    """An expression has a node, the argument, that SCIP has no counterpart for."""


def is_number(node: Any) -> bool:
    return type(node) in native_numeric_types


def rebuild(node: Any, leaf: Callable[[Any], Any], algebra: Algebra) -> Any:
    """The expression in another algebra, with `leaf(variable)` for each variable that is free."""
    if is_number(node):
        return float(node)
    if not node.is_potentially_variable() or (node.is_variable_type() and node.fixed):
        return float(pyo.value(node))
    if node.is_variable_type():
        return leaf(node)
    if node.is_named_expression_type():
        return rebuild(node.expr, leaf, algebra)
    parts = [rebuild(argument, leaf, algebra) for argument in node.args]
    if operation := _operation(node, algebra):
        return operation(*parts)
    if node.is_fixed():
        return float(pyo.value(node))
    raise UnknownOperationError(node)


def _operation(node: Any, algebra: Algebra) -> Callable[..., Any] | None:
    match node:
        case nodes.SumExpression():
            return lambda *parts: algebra["sum"](list(parts))
        case nodes.NegationExpression():
            return operator.neg
        case nodes.ProductExpression():
            return algebra["times"]
        case nodes.DivisionExpression():
            return operator.truediv
        case nodes.PowExpression():
            return algebra["power"]
        case nodes.UnaryFunctionExpression():
            return algebra.get(node.getname())
    return None


class _Tape:
    """Expressions as a list of steps, in which a node that they share is worked out once."""

    def __init__(self, expressions: Iterable[Any]) -> None:
        self._steps: list[Any] = []  # A number, a column or an operation.
        self._arguments: list[tuple[int, ...] | None] = []
        places: dict[int, int] = {}
        self._results = [self._add(expression, places) for expression in expressions]

    def _add(self, node: Any, places: dict[int, int]) -> int:
        if id(node) not in places:
            step: Any
            if is_number(node) or not node.is_potentially_variable():
                step, arguments = float(node if is_number(node) else pyo.value(node)), None
            elif node.is_variable_type():
                step, arguments = node.index(), None
            else:
                step = _operation(node, NUMBERS)
                arguments = tuple([self._add(argument, places) for argument in node.args])
            places[id(node)] = len(self._steps)
            self._steps.append(step)
            self._arguments.append(arguments)
        return places[id(node)]

    @np.errstate(all="ignore")
    def at(self, point: Floats) -> list[float]:
        found: list[Any] = []
        for step, arguments in zip(self._steps, self._arguments, strict=True):
            if arguments is None:
                found.append(point[step] if type(step) is int else step)
            else:
                found.append(step(*[found[k] for k in arguments]))
        return [float(found[k]) for k in self._results]


def summands(node: Any, weight: float = 1.0) -> Iterator[tuple[float, Any]]:
    """The expression as a weighted sum of terms that are not sums or multiples."""
    if isinstance(node, nodes.SumExpression):
        for argument in node.args:
            yield from summands(argument, weight)
    elif isinstance(node, nodes.NegationExpression):
        yield from summands(node.args[0], -weight)
    elif isinstance(node, nodes.ProductExpression) and any(map(is_number, node.args)):
        factor, rest = node.args if is_number(node.args[0]) else node.args[::-1]
        yield from summands(rest, weight * factor)
    elif isinstance(node, nodes.DivisionExpression) and is_number(node.args[1]):
        yield from summands(node.args[0], weight / node.args[1])
    elif weight:
        yield weight, node


def subexpressions(node: Any) -> Iterator[Any]:
    if not is_number(node) and node.is_expression_type():
        yield node
        for argument in node.args:
            yield from subexpressions(argument)


def spelling(node: Any) -> Any:
    """The expression as nested tuples of operations' names, columns and numbers."""
    if is_number(node) or not node.is_potentially_variable():
        return float(pyo.value(node))
    if node.is_variable_type():
        return "z", node.index()
    return node.getname(), *map(spelling, node.args)


def symbols(lower: Floats, upper: Floats) -> Any:
    """A Var with these bounds, indexed by column. It grows when asked for a later column."""
    variable = pyo.Var(pyo.NonNegativeIntegers, dense=False, name="z")
    variable.construct()
    for j, bounds in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
        variable[j].bounds = bounds
    return variable


class Function:
    """It never reads or sets a variable's value. Outside its domain its value is not finite."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.expression,)  # The tapes do not pickle.

    @cached_property
    def columns(self) -> frozenset[int]:
        return frozenset(variable.index() for variable in identify_variables(self.expression))

    @cached_property
    def affine(self) -> tuple[dict[int, float], float] | None:
        """The weight of each column and the constant, if it is a plain sum of such terms."""
        weights, constant = dict[int, float](), 0.0
        for weight, term in summands(self.expression):
            if is_number(term):
                constant += weight * term
            elif term.is_variable_type():
                known = weights.get(j := term.index(), 0.0)
                is_cancelled = abs(known + weight) < LAST_DIGITS * abs(weight)
                weights[j] = 0.0 if is_cancelled else known + weight
            else:
                return None
        return weights, constant

    @cached_property
    def derivatives(self) -> dict[int, Function]:
        if self.affine:
            return {j: Function(self.affine[0].get(j, 0.0)) for j in sorted(self.columns)}
        found = reverse_sd(self.expression) if self.columns else {}
        return {v.index(): Function(found[v]) for v in identify_variables(self.expression)}

    @cached_property
    def _value(self) -> _Tape:
        return _Tape([self.expression])

    @cached_property
    def _slopes(self) -> _Tape:
        return _Tape(slope.expression for slope in self.derivatives.values())

    @cached_property
    def _terms(self) -> tuple[list[float], _Tape]:
        terms = list(summands(self.expression))
        return [weight for weight, _ in terms], _Tape(term for _, term in terms)

    def over(self, values: Any, algebra: Algebra) -> Any:
        """The expression with `values[j]` for column j."""
        return rebuild(self.expression, lambda variable: values[variable.index()], algebra)

    def at(self, point: Floats) -> float:
        if self.affine:
            weights, constant = self.affine
            return sum((w * point.item(j) for j, w in weights.items() if w), constant)
        return self._value.at(point)[0]

    def gradient(self, point: Floats) -> Mapping[int, float]:
        if self.affine:
            return self.affine[0]
        return dict(zip(self.derivatives, self._slopes.at(point), strict=True))

    def terms(self, point: Floats) -> float:
        """The sizes of the terms at `point` added up, which is what rounding errors scale with."""
        if self.affine:
            weights, constant = self.affine
            return sum((abs(w * point.item(j)) for j, w in weights.items() if w), abs(constant))
        factors, terms = self._terms
        return sum(abs(w * term) for w, term in zip(factors, terms.at(point), strict=True))


def values(functions: Sequence[Function], point: Floats) -> Floats:
    return np.array([function.at(point) for function in functions])


def jacobian(functions: Sequence[Function], point: Floats) -> sparse.csr_array:
    """A row for each function. A derivative that does not exist at the point counts as zero."""
    rows = [function.gradient(point) for function in functions]
    data, columns = [a for row in rows for a in row.values()], [j for row in rows for j in row]
    starts = np.cumsum([0, *map(len, rows)])
    entries = np.nan_to_num(np.array(data, dtype=float), posinf=0.0, neginf=0.0)
    shape = (len(functions), len(point))
    return sparse.csr_array((entries, np.array(columns, dtype=int), starts), shape)


def hessian(function: Function, point: Floats) -> sparse.csr_array:
    slopes = [function.derivatives.get(j, _ZERO) for j in range(len(point))]
    matrix = jacobian(slopes, point)
    return sparse.csr_array(matrix + matrix.T) / 2


_ZERO = Function(0.0)
