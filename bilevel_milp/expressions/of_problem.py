"""A problem as functions of its columns: `F(z)`, each follower's `f(z)`, and each row's `g(z)`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from bilevel_milp.expressions.functions import Function, symbols
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import Objective, Problem


@dataclass(frozen=True, eq=False)
class Expressions:
    """Objectives are minimised. `z` has each column's symbol, and `term` names a nonlinear term."""

    z: Any
    rows: tuple[Function, ...]
    leader: Function
    followers: tuple[Function, ...]
    term: str = ""
    nonlinear_rows: Sequence[int] = ()
    """Those whose coefficients in the problem's matrix only mark the columns that they use."""


@once_per_problem
def expressions_of(problem: Problem) -> Expressions:
    if problem.expressions is not None:
        return problem.expressions
    z = symbols(problem.columns.lower, problem.columns.upper)
    each, objectives = list(z.values()), (problem.leader, *problem.followers)
    rows = tuple(map(Function, linear_expressions(problem.rows.matrix, each)))
    leader, *followers = (Function(objective_expression(one, each)) for one in objectives)
    return Expressions(z, rows, leader, tuple(followers))


def named_functions(problem: Problem) -> Iterator[tuple[str, Function]]:
    """Every objective and row."""
    stated = expressions_of(problem)
    names = (problem.leader.name, *(f.name for f in problem.followers), *problem.rows.names)
    return zip(names, (stated.leader, *stated.followers, *stated.rows), strict=True)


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


def objective_expression(source: Any, variables: Sequence[Any], sign: float = 1.0) -> Any:
    """The minimised form of an `Objective` or a `Program`, times `sign`."""
    (expression,) = linear_expressions(sparse.csr_array(sign * source.cost[None]), variables)
    if constant := source.constant if isinstance(source, Objective) else source.offset:
        expression = expression + sign * constant
    if source.hessian is not None:
        upper = sparse.triu(source.hessian)
        expression = expression + sum(
            sign * (weight / 2 if i == j else weight) * variables[i] * variables[j]
            for i, j, weight in zip(upper.row, upper.col, upper.data.tolist(), strict=True)
        )
    return expression
