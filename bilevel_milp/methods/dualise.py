"""Dualisation of a max-min problem (Wood, 1993); see `reformulation.max_min` for the formula.

The product of the multipliers `u` and the decision `x` is dealt with in one of two ways. If few
multipliers can matter, each is tried. If the linking variables are binary and `u` has limits, the
product is exactly linear in a MILP. Where the leader sets the costs instead, there is no product;
see `reformulation.opposed_costs`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict, reduce
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.polish import polishing_context
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.features import Feature, beyond, described
from bilevel_milp.followers.knapsack import Packing
from bilevel_milp.followers.oracle import LPOracle
from bilevel_milp.heuristics.pieces import PieceSearch
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import LEADER, Problem, coupling_rows
from bilevel_milp.reformulation.duality import ZeroDualityGap
from bilevel_milp.reformulation.kkt import KKTConditions
from bilevel_milp.reformulation.max_min import DualVertices, Objectives, dual_objectives, opposition
from bilevel_milp.reformulation.opposed_costs import OpposedCosts
from bilevel_milp.reformulation.single_level import single_level
from bilevel_milp.reformulation.standard_form import Standardise
from bilevel_milp.result import Termination
from bilevel_milp.search.complementarity.solve import challenge, search

_WORTHWHILE = 8  # Variables of the follower. With fewer, the search is over at once.


@dataclass(frozen=True)
class Dualise(Method):
    """For a follower whose objective is the opposite of the leader's, without coupling rows."""

    name = "dualise"
    source = "LP duality, as in Wood (1993)"
    exact = True
    accepts = frozenset(
        {Feature.INTEGER_LEADER, Feature.QUADRATIC_LEADER, Feature.QUADRATIC_FOLLOWER}
    )

    def refusal(self, problem: Problem) -> str | None:
        if refusal := super().refusal(problem):
            return refusal
        if products := beyond(problem, {Feature.INTEGER_LEADER}):
            return None if OpposedCosts().accepts(problem) else described(products)
        if opposition(problem) is None:
            name = problem.leader.name
            return f"a leader whose objective ('{name}') is not the follower's opposite"
        if (coupling := coupling_rows(problem)).any():
            name = problem.rows.names[coupling.argmax()]
            return f"a constraint of the leader on the response ('{name}')"
        if dual_objectives(problem) is None and not ZeroDualityGap().accepts(problem):
            name = problem.followers[0].name
            return (
                f"a follower ('{name}') that is neither like a knapsack nor an interdicted packing"
            )
        return None

    def _is_promising(self, problem: Problem) -> bool:
        return bool((problem.columns.owner != LEADER).sum() >= _WORTHWHILE)

    def run(self, problem: Problem, context: Context) -> Outcome:
        problem, context = reduce(problem, context, Tighten())
        if problem.leader.hessian is not None:
            return _with_costs_opposed(problem, context)
        form, scaled = reduce(problem, context, Standardise())
        oracle = LPOracle(form, polishing_context(context))
        if (objectives := DualVertices().apply(form, scaled)) is not None:
            _try_each(objectives, oracle, scaled)
        elif ZeroDualityGap().accepts(problem):
            unit = form.scaling.unit[: len(problem.columns)]
            milp = reduce(problem, context, ZeroDualityGap())
            _solve_milp(*milp, lambda point: oracle.offer(point[: len(unit)] / unit, scaled))
            challenge(*reduce(problem, context, KKTConditions()))
        if context.is_settled:
            return Outcome(Termination.COMPLETED)

        # Something is unbounded, infeasible or unsolved, and the general search knows what to do.
        system, context = reduce(problem, context, KKTConditions())
        return Outcome(search(system, context), sos_sets=len(system.first))


def _with_costs_opposed(problem: Problem, context: Context) -> Outcome:
    system, inner = single_level(problem, context)
    _solve_milp(*reduce(problem, context, OpposedCosts()), PieceSearch(system, inner).descend)
    challenge(system, inner)
    if context.is_settled:
        return Outcome(Termination.COMPLETED)
    return Outcome(search(system, inner), sos_sets=len(system.first))


def _solve_milp(program: Program, context: Context, complete: Callable[[Floats], object]) -> None:
    """The MILP's bounds go to the context, and its unscaled points to `complete`."""
    scaled = Scale().apply(program, context)
    context = context.through(scaled)
    if LinearSolver(scaled.part, context).solve() is not Verdict.OPTIMAL:
        return

    def on_point(point: Floats) -> None:
        complete(scaled.invert([point]))

    claim = solve_mip(scaled.part, context, on_point, context.believe)
    for point in claim.points:
        on_point(point)
    context.believe(claim.bound)


def _try_each(objectives: Objectives, oracle: LPOracle, context: Context) -> None:
    """Bound the leader's problem under each `u` without integers, then solve those that may win."""
    scaled, leads = oracle.form.program, oracle.form.problem.columns.owner == LEADER
    costs, offsets = np.reshape(objectives.parts, (-1, scaled.width)), objectives.offsets
    budget = _budget(scaled, leads)
    bounds, points = np.full(len(costs), -np.inf), np.zeros_like(costs)
    context.nodes += len(costs)

    def is_open(k: int) -> bool:
        return bool(bounds[k] < context.cutoff)

    def best_first() -> Iterator[int]:
        for k in takewhile(is_open, bounds.argsort(kind="stable").tolist()):
            if context.must_stop():
                return
            yield k
            context.prove(min(objectives.invert_bound(bounds), context.objective))

    if budget is not None:  # It ignores the other rows, which mostly hold anyway.
        bounds[:] = offsets - budget.ceilings(-costs[:, leads])
        for k in best_first():
            points[k, leads] = budget.best(-costs[k, leads])
            bounds[k] = max(bounds[k], costs[k] @ points[k] + offsets[k])
            if is_open(k):
                oracle.offer(points[k], context)
            if is_open(k):
                break
        if context.is_settled:
            return

    solver = LinearSolver(replace(scaled, offset=0.0), context, primal=True)
    for k in best_first():
        solver.set_cost(costs[k])
        if solver.solve() is not Verdict.OPTIMAL:
            return
        bounds[k] = max(bounds[k], solver.objective + offsets[k])
        points[k] = solver.point()

    for k in best_first():
        found: Sequence[Floats] = [points[k]]
        if scaled.fractional(points[k]).any():
            program = replace(scaled, cost=costs[k], offset=offsets[k])
            claim = solve_mip(program, context, cutoff=context.objective, light=True)
            found, bounds[k] = claim.points, max(bounds[k], claim.bound)
        for point in found:
            oracle.offer(point, context)


def _budget(program: Program, leads: Mask) -> Packing | None:
    """The leader's row, if it has just one and all its variables are binary."""
    n = program.width
    binary = program.integer & (program.lower[:n] == 0) & (program.upper[:n] == 1)
    own = np.flatnonzero(abs(program.matrix) @ ~leads == 0)
    if len(own) != 1 or not binary[leads].all():
        return None
    sizes, entry = program.matrix[own].toarray()[0, leads], n + own[0]
    return Packing.of(sizes, program.upper[entry]) or Packing.of(-sizes, -program.lower[entry])
