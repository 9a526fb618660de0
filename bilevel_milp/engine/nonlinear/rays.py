"""Evidence that a nonlinear program is unbounded: a ray `p + t d` from one of its points.

An LP over the tangents at `p` proposes `d`. Then `p + t d` is put into each function. For all
large `t` every row must hold, and the objective must go to minus infinity.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.nonlinear.system import Row, System
from bilevel_milp.engine.program import NonlinearProgram
from bilevel_milp.expressions.functions import PYOMO, Function, jacobian, symbols
from bilevel_milp.expressions.growth import UnknownGrowthError, growth
from bilevel_milp.expressions.intervals import EmptyError, enclose
from bilevel_milp.expressions.normal_form import (
    FORMS,
    Sum,
    column,
    column_of,
    inside,
    substituted,
    total,
)

_LATE = (1e12, math.inf)  # The values of `t` at which a bounded row must hold.
_DEGREE = 8  # Higher powers are not multiplied out.
_DENOMINATOR = 1000


def unbounded_ray(program: NonlinearProgram, point: Floats, context: Context) -> Floats | None:
    """A direction `d` that is verified, from a point that satisfies the program."""
    system = _piece(System.of(program, context), point)
    functions = [program.objective, *(row.function for row in program.rows if not row.kind)]
    for direction in _directions(system, point, context):
        ray = [column(0) * d + p for p, d in zip(point.tolist(), direction.tolist(), strict=True)]
        with suppress(UnknownGrowthError, EmptyError):
            objective, *_ = (_along(function, ray) for function in functions)  # For their domains.
            if growth(objective).limit() == -math.inf and all(_holds(r, ray) for r in system.rows):
                return direction
    return None


def _piece(system: System, point: Floats) -> System:
    """Keep the zero of each pair. A slack or multiplier in one row only widens that row's sides."""
    for pair in system.pairs:
        system.box[min(pair, key=point.__getitem__)] = (0.0, 0.0)
    terms = (Sum((term,)) for row in system.rows for term in row.body.terms)
    uses = Counter(j for term in terms for j in term.columns)
    for i, (body, lower, upper, kind) in enumerate(system.rows):
        for monomial, weight in body.terms:
            if (j := column_of(monomial)) is not None and j >= system.primal and uses[j] == 1:
                low, high = sorted(weight * end for end in system.box[j])
                body, lower, upper = body - column(j, weight), lower - high, upper - low
        system.rows[i] = Row(body, lower, upper, kind)
    return system


def _directions(system: System, point: Floats, context: Context) -> Iterator[Floats]:
    """Try with only the large columns, with all, and with each nonlinear factor held constant."""
    program = system.program()
    z = symbols(program.lower, program.upper)

    def slopes(bodies: list[Sum]) -> sparse.csr_array:
        matrix = jacobian([Function(body.over(z, PYOMO)) for body in bodies], point)
        sizes = abs(matrix).sum(axis=1)
        return sparse.csr_array(sparse.diags_array(1 / np.where(sizes, sizes, 1.0)) @ matrix)

    bodies = [system.objective, *(row.body for row in system.rows)]
    matrix, sides = slopes(bodies), np.array([row[1:3] for row in system.rows]).reshape(-1, 2)
    lower, upper = np.r_[program.lower, sides[:, 0]], np.r_[program.upper, sides[:, 1]]
    cone = Program.continuous(matrix[[0]].toarray()[0], matrix[1:], lower, upper).recession_cone()
    curved = [
        inside(factor)
        for body in bodies
        for factor, power in body.factors()
        if power != 1 or not isinstance(factor, int)
    ]
    size = np.abs(point[: system.primal])
    candidates = [cone.fixed(np.flatnonzero(size < size.max() / 100), 0.0), cone]
    candidates += [cone.with_rows(slopes(curved), 0.0, 0.0)] if curved else []
    for candidate in candidates:
        low, high, _ = candidate.box()
        low[: system.primal], high[: system.primal] = (
            np.clip(side[: system.primal], -1, 1) for side in (low, high)
        )
        solver = LinearSolver(candidate, context.child())
        if solver.solve() is Verdict.OPTIMAL:
            direction = np.clip(solver.point(), low, high)
            direction[np.abs(direction) < tolerances.NEGLIGIBLE] = 0.0
            yield _whole(direction, program.integer)


def _whole(direction: Floats, integer: Mask) -> Floats:
    """A multiple that is whole in the integer columns."""
    fractions = (Fraction(d).limit_denominator(_DENOMINATOR) for d in direction[integer].tolist())
    direction = direction * float(min(math.lcm(*(f.denominator for f in fractions)), 2**40))
    return np.where(integer, np.round(direction), direction)


def _holds(row: Row, ray: list[Sum]) -> bool:
    """A row that does not change holds because it does at the start."""
    body = _along(row.body, ray)
    if not body.terms or growth(body).limit() in (row.lower, row.upper):
        return True
    low, high = enclose(body, [_LATE])
    return row.lower <= low and high <= row.upper


def _along(function: Function | Sum, ray: list[Sum]) -> Sum:
    """The function of `t`, multiplied out so that like powers cancel."""

    def times(a: Any, b: Any) -> Sum:
        first, second = (_summands(total([factor])) for factor in (a, b))
        return total(p * q for p in first for q in second)

    def positive(argument: Any) -> Any:
        if (value := total([argument])).terms and growth(value).sign <= 0:
            raise UnknownGrowthError
        return argument

    def power(base: Any, exponent: Any) -> Sum:
        if (p := total([exponent])).terms or p.constant % 1:
            return FORMS["power"](positive(base), exponent)
        if 1 < p.constant <= _DEGREE:
            return reduce(times, [base] * int(p.constant))
        return FORMS["power"](base, exponent)

    restricted = {
        name: lambda a, f=FORMS[name]: f(positive(a)) for name in ("log", "log10", "sqrt")
    }
    found = substituted(function, ray, times=times, power=power, **restricted)
    if not all(map(math.isfinite, (found.constant, *(weight for _, weight in found.terms)))):
        raise UnknownGrowthError
    return found


def _summands(function: Sum) -> list[Sum]:
    return [*(Sum((term,)) for term in function.terms), Sum((), function.constant)]
