"""A nonlinear program with complementarity constraints, as SCIP and Newton's method take it.

min f(z)  subject to  lower <= z <= upper,  l_i <= g_i(z) <= u_i,  z_a z_b = 0 for each pair
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.expressions.functions import Function
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import Problem


class NonlinearRow(NamedTuple):
    """`kind` and `name` place it in a reformulated model. The problem's own rows have no kind."""

    function: Function
    lower: float
    upper: float
    kind: str = ""
    name: str = ""


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """`pairs` has two columns a line. The first `primal` columns are the problem's own."""

    objective: Function
    primal: int
    lower: Floats
    upper: Floats
    integer: Mask
    rows: list[NonlinearRow]
    pairs: Ints


def own_rows(problem: Problem) -> list[NonlinearRow]:
    rows, stated = problem.rows, expressions_of(problem)
    return list(map(NonlinearRow, stated.rows, rows.lower.tolist(), rows.upper.tolist()))
