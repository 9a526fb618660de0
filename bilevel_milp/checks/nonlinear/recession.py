"""Directions of recession of a convex follower; Rockafellar (1970), sections 8 and 27.

Far out along `exp(-y)` the gradient is zero up to rounding, but no point is optimal. A convex
analytic function that does not rise along a ray, and is not constant on its line, falls all along
it. Both are tested by values, in decimal arithmetic, where `exp` does not overflow.
"""

import decimal
import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.errors import listing
from bilevel_milp.expressions.curvature import Shape, degree, shape
from bilevel_milp.expressions.functions import Algebra, hessian, jacobian
from bilevel_milp.expressions.normal_form import Call, Sum, affine, inside, normal, replaced
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import Problem, rows_of

_FAR = 1e4  # How far a ray is followed, as a multiple of the point's size.
_FLAT = 1e-3  # A column with less curvature than this, in its own size, may be in a tail.
_TAIL = 5.0  # So may an argument of `exp`, or a divisor, that is larger than this.
_WIDE = decimal.Context(prec=50, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
_DECIMALS: Algebra = {
    "sum": lambda parts: sum(map(Decimal, parts)),
    "times": lambda a, b: Decimal(a) * Decimal(b),
    "power": lambda a, b: Decimal(a) ** Decimal(b),
    "exp": lambda a: Decimal(a).exp(),
    "log": lambda a: Decimal(a).ln(),
    "abs": abs,
    "sin": lambda _: Decimal("NaN"),
    "cos": lambda _: Decimal("NaN"),
}


def without_response(problem: Problem, point: Floats, context: Context) -> list[str]:
    """For followers that need not be convex: a sentence for each whose cost is convex and falls
    along a ray that no row or bound ever blocks."""
    stated, rows, columns = expressions_of(problem), problem.rows, problem.columns

    def is_endless(k: int, direction: Floats) -> bool:
        moving, theirs = frozenset(np.flatnonzero(direction).tolist()), list(rows_of(problem, k))
        functions = [stated.rows[i] for i in theirs]
        slopes = np.r_[direction, jacobian(functions, point) @ direction]
        lower = np.r_[columns.lower, rows.lower[theirs]][slopes < -tolerances.ZERO]
        upper = np.r_[columns.upper, rows.upper[theirs]][slopes > tolerances.ZERO]
        return (
            bool(np.isinf(np.r_[lower, upper]).all())
            and all(degree(function.expression, moving) <= 1 for function in functions)
            and Shape.CONVEX in shape(stated.followers[k].expression, moving)
        )

    return [
        _fault(problem, k, direction)
        for k in range(len(problem.followers))
        for direction in islice(
            (d for d in _falling_directions(problem, k, point, None, context) if is_endless(k, d)),
            1,
        )
    ]


def still_falling(
    problem: Problem, point: Floats, duals: Floats | None, context: Context
) -> list[str]:
    """A sentence for each convex follower that is stationary only up to rounding."""
    return [
        _fault(problem, k, direction)
        for k in range(len(problem.followers))
        for direction in islice(_falling_directions(problem, k, point, duals, context), 1)
    ]


def _fault(problem: Problem, k: int, direction: Floats) -> str:
    names = listing(problem.columns.names[j] for j in np.flatnonzero(direction))
    return (
        f"The response is not optimal: '{problem.followers[k].name}' keeps gaining, however "
        f"little, by moving {names} further. Unless a bound stops that, it has no optimal response."
    )


def _falling_directions(
    problem: Problem, k: int, point: Floats, duals: Floats | None, context: Context
) -> Iterator[Floats]:
    """Those that no tight row blocks, and along which the follower keeps gaining.

    It gains if its cost falls, or if a row that has a multiplier becomes slack at no cost.
    """
    stated, columns, own = expressions_of(problem), problem.columns, problem.columns.owner == k
    held = {j: Sum((), float(point[j])) for j in np.flatnonzero(~own).tolist()}
    cost = replaced(normal(stated.followers[k]), held)
    if _is_polynomial(cost) and all(stated.rows[i].affine for i in rows_of(problem, k)):
        return
    sides, priced, curvature = [], [cost], abs(hessian(stated.followers[k], point).diagonal())
    for i, sign in _tight_rows(problem, k, point):
        sides.append(side := replaced(normal(stated.rows[i]), held) * sign)
        if duals is not None and abs(duals[i]) > tolerances.PRICED and not side.is_affine:
            priced.append(side)
            curvature += abs(duals[i] * hessian(stated.rows[i], point).diagonal())
    if all(map(_is_polynomial, priced)):
        return

    size = np.maximum(np.abs(point), 1.0)
    lower = np.where(own & (point - columns.lower > tolerances.CHECK * size), -1.0, 0.0)
    upper = np.where(own & (columns.upper - point > tolerances.CHECK * size), 1.0, 0.0)
    flat = np.flatnonzero(own & (curvature * size**2 <= _FLAT * max(_terms(cost, point), 1.0)))
    axes = (sign * size * (np.arange(len(point)) == j) for j in flat for sign in (1.0, -1.0))
    tails = _into_the_tails([cost, *sides], point, lower, upper, context)
    for each in (point, *tails, *axes):
        direction = np.where(np.where(each > 0, upper, lower), each, 0.0)
        if direction.any():
            direction /= np.abs(direction / size).max()
            far = point + _FAR * direction
            is_open = not any(_rises(function, point, far) for function in (cost, *sides))
            if is_open and any(_falls(function, point, direction) for function in priced):
                yield direction


def _tight_rows(problem: Problem, k: int, point: Floats) -> Iterator[tuple[int, float]]:
    """Each with the sign that makes it an upper limit."""
    rows, movable = problem.rows, (problem.columns.owner == k) * np.maximum(np.abs(point), 1.0)
    for i in rows_of(problem, k):
        function = expressions_of(problem).rows[i]
        value, reach = function.at(point), (abs(jacobian([function], point)) @ movable)[0]
        for sign, slack in ((1.0, rows.upper[i] - value), (-1.0, value - rows.lower[i])):
            if slack < math.inf and not slack > tolerances.CHECK * reach:
                yield i, sign


def _into_the_tails(
    functions: list[Sum], point: Floats, lower: Floats, upper: Floats, context: Context
) -> Iterator[Floats]:
    """An LP makes large arguments of `exp` and large divisors larger, and keeps other arguments."""
    limits = [(affine(function.linear.items()), -math.inf, 0.0) for function in functions[1:]]
    outward = np.zeros(len(point))
    pending = list(functions)
    while pending:
        for monomial, _ in pending.pop().terms:
            for factor, power in monomial:
                argument = inside(factor)
                if not argument.is_affine:
                    pending.append(argument)
                elif (power < 0 or _is_exp(factor)) and abs(value := argument.at(point)) > _TAIL:
                    limits.append((argument := argument * math.copysign(1, value), 0.0, math.inf))
                    outward[list(argument.linear)] += list(argument.linear.values())
                elif power != 1 or not isinstance(factor, int):
                    limits.append((argument, 0.0, 0.0))
    if not outward.any():
        return
    matrix = sparse.dok_array((len(limits), len(point)))
    for i, (body, _, _) in enumerate(limits):
        for j, weight in body.linear.items():
            matrix[i, j] = weight
    low, high = np.array([limit[1:] for limit in limits]).T
    program = Program.continuous(-outward, matrix.tocsr(), np.r_[lower, low], np.r_[upper, high])
    if (solver := LinearSolver(program, context.child())).solve() is Verdict.OPTIMAL:
        yield solver.point()


def _rises(function: Sum, point: Floats, far: Floats) -> bool:
    """A function that has no value there counts as rising."""
    if function.is_affine:
        change = function.at(far) - function.at(point)
        return change > tolerances.LAST_DIGITS * _terms(function, far)
    return not _change(function, point, far) <= tolerances.ROUNDING * _terms(function, point)


def _falls(function: Sum, point: Floats, direction: Floats) -> bool:
    """For one that does not rise. Backwards it must change by far more than a slope of rounding
    size explains. Only `exp` can hide the fall itself, and a norm may be level on one side."""
    fall = -_change(function, point, point + _FAR * direction)
    is_hidden = any(
        _is_exp(factor) and direction[list(inside(factor).columns)].any()
        for factor, _ in function.factors()
    )
    least = max(tolerances.ROUNDING * _terms(function, point), 10 * fall)
    behind = (point - step * direction for step in (0.99, 1.0, _FAR))
    return (fall > 0 or is_hidden) and any(abs(_change(function, point, b)) > least for b in behind)


def _change(function: Sum, point: Floats, other: Floats) -> float:
    with decimal.localcontext(_WIDE):
        before, after = (
            function.over({j: Decimal(at[j]) for j in function.columns}, _DECIMALS)
            for at in (point, other)
        )
        return float(after - before)


def _terms(function: Sum, point: Floats) -> float:
    return sum(filter(math.isfinite, (abs(Sum((term,)).at(point)) for term in function.terms)))


def _is_exp(factor: object) -> bool:
    return isinstance(factor, Call) and factor.name == "exp"


def _is_polynomial(function: Sum) -> bool:
    return all(not isinstance(f, Call) and p > 0 and p % 1 == 0 for f, p in function.factors())
