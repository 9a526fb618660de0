"""The optimal response of a smooth follower, `argmin f(x, .)`, found in two ways.

Newton's method solves its KKT conditions near the point, and SCIP solves it globally.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.checks.nonlinear.multipliers import dual_feasible, with_multipliers
from bilevel_milp.engine import Context, Halt
from bilevel_milp.engine.newton import newton
from bilevel_milp.engine.nonlinear.polish import Polisher
from bilevel_milp.engine.nonlinear.propagation import implied_box
from bilevel_milp.engine.nonlinear.safe_range import scaled
from bilevel_milp.engine.nonlinear.system import System
from bilevel_milp.engine.program import NonlinearProgram
from bilevel_milp.engine.scip import minimise
from bilevel_milp.expressions.curvature import curved_terms, degree, exponent
from bilevel_milp.expressions.functions import Function, hessian, jacobian
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import LEADER, Problem, columns_of, rows_of
from bilevel_milp.reformulation.nonlinear_kkt import NonlinearKKT, NonlinearKKTConditions, own_rows

_OPTIONS = {"limits/totalnodes": 20_000, "numerics/feastol": tolerances.CHECK / 10}


class Stationary(NamedTuple):
    """A point that meets the KKT conditions, each row's multiplier, each Lagrangian's Hessian.

    At the apex of a cone there are no Hessians.
    """

    point: Floats
    duals: Floats
    curvatures: list[sparse.csr_array]


@once_per_problem
def _conditions(problem: Problem, context: Context) -> NonlinearKKT:
    return NonlinearKKTConditions().apply(problem, context).part


def stationary_near(problem: Problem, point: Floats, context: Context) -> Stationary | None:
    """Run Newton's method from the point, at its decision. For convex followers that is global."""
    try:
        system = _conditions(problem, context)
    except Halt:
        return None
    stated, sides, n = expressions_of(problem), system.sides, len(point)
    leads = problem.columns.owner == LEADER
    kinds = ("stationarity", "slack_definition", "cone_definition")
    rows = [row for row in system.rows if row.kind in kinds]

    # The slacks keep the followers within their bounds, and can let go of them again.
    lower, upper = system.lower.copy(), system.upper.copy()
    lower[:n], upper[:n] = np.where(leads, point, -np.inf), np.where(leads, point, np.inf)
    rows += [system.rows[s.entry - n] for s in sides if not s.paired and s.entry >= n]
    fixed = [s.entry for s in sides if not s.paired and s.entry < n]
    lower[fixed] = upper[fixed] = system.lower[fixed]
    try:
        conditions = replace(system, objective=Function(0.0), lower=lower, upper=upper, rows=rows)
        polisher = Polisher(conditions, context)
    except Halt:
        return None
    start = polisher.logarithms.extended(system.cones.completed(np.pad(point, (0, len(lower) - n))))

    # Guess that what is tight stays so, with the multipliers that best balance the gradients.
    slack = np.array([side.sign * (side.function.at(point) - side.bound) for side in sides])
    movable = np.where(leads, 0.0, np.maximum(np.abs(point), 1))
    sizes = abs(jacobian([side.function for side in sides], point)) @ movable
    tight = n + np.flatnonzero(slack <= tolerances.CHECK * sizes)
    balances = [row.function for row in polisher.program.rows if row.kind == "stationarity"]
    if (guess := with_multipliers(system, balances, start, tight, context)) is None:
        return None
    slacks, multipliers = system.side_pairs.T
    guess[slacks] = np.where(guess[multipliers] > 0, 0.0, slack[multipliers - n])

    def solved(start: Floats | None, held: Ints | None = None) -> Floats | None:
        found = None if start is None else polisher.polish(start, context, held)
        return found if found is not None and system.cones.has_subgradients(found) else None

    if (found := solved(guess)) is None and system.cones.at_apex(start):
        exact = dual_feasible(system, polisher.system, point, context)
        if (found := solved(exact, held=np.arange(n))) is None:  # Any step may leave a domain.
            found = solved(exact)
    if found is None:
        return None

    point = np.where(leads, point, np.clip(found[:n], system.lower[:n], system.upper[:n]))
    duals = np.where(problem.rows.owner == LEADER, np.nan, 0.0)
    curvatures = [
        _curvature(f, columns_of(problem, k), point) for k, f in enumerate(stated.followers)
    ]
    for side, multiplier in zip(sides, found[n:], strict=False):
        if side.entry >= n and multiplier:
            duals[side.entry - n] += side.sign * multiplier
            if degree(side.function.expression, columns_of(problem, side.owner)) > 1:
                curvatures[side.owner] -= side.sign * multiplier * hessian(side.function, point)
    return Stationary(point, duals, [] if system.cones.at_apex(found) else curvatures)


def _curvature(objective: Function, own: frozenset[int], point: Floats) -> sparse.csr_array:
    """A high power of an affine function is strictly convex even where it has no curvature."""
    bases = [
        Function(term.args[0])
        for weight, term in curved_terms(objective.expression, own)
        if weight > 0 and (exponent(term) or 0) > 2 and degree(term.args[0], own) == 1
    ]
    directions = jacobian(bases, point)
    return sparse.csr_array(hessian(objective, point) + directions.T @ directions)


def best_response(
    problem: Problem, k: int, point: Floats, context: Context
) -> tuple[Floats | None, float]:
    """Solve one follower globally on SCIP: the point with its best response found, and a bound."""
    columns, rows, own = problem.columns, own_rows(problem), columns_of(problem, k)
    moves: Mask = columns.owner == k
    system = NonlinearProgram(
        expressions_of(problem).followers[k],
        len(point),
        np.where(moves, columns.lower, point),
        np.where(moves, columns.upper, point),
        np.zeros(len(point), dtype=bool),
        [rows[i] for i in rows_of(problem, k) if rows[i].function.columns & own],
        np.zeros((0, 2), dtype=int),
    )
    try:
        alone = System.of(system, context)
        given = scaled(alone, implied_box(alone, context), context, sizes=point)
    except Halt:
        given = None
    if given is None:
        return None, -math.inf
    claim = minimise(given.system.program(), context.child(), _OPTIONS)
    polished = (newton(system, given.original(found), context) for found in claim.points)
    best = next((found for found in polished if found is not None), None)
    believed = claim.bound < math.inf and not given.doubt
    return best, max(claim.bound * given.objective_unit if believed else -math.inf, given.floor)
