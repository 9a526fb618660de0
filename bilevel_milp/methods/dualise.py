"""Max-min problems, such as interdiction: replace the follower by its dual.

When the leader's cost for a response is a negative multiple of the follower's, the leader wants
the follower's dual objective to go the way that the dual itself does. So it may choose the
multipliers `u` freely, and complementarity is gone. What is left is the product of `u` and the
decision `x`, which is dealt with in one of two ways:

- If few multipliers can matter, try each. With `u` fixed, the leader's problem is linear.
- If the linking variables are binary and `u` has limits, the product is exactly linear in a MILP.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import Scaling, cost_unit
from bilevel_milp.features import Feature
from bilevel_milp.followers.packing import Packing
from bilevel_milp.memo import once_per_problem
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.dual_vertices import dual_vertices
from bilevel_milp.reformulation.duality import with_zero_gap
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.reformulation.relaxation import own_costs, relaxation, relaxed_scaling
from bilevel_milp.result import Termination
from bilevel_milp.search.complementarity.solve import search


@dataclass(frozen=True)
class Dualise(Method):
    """For a follower whose objective is the opposite of the leader's, without coupling rows."""

    name = "dualise"
    source = "LP duality, as in Wood (1993)"
    exact = True
    accepts = frozenset({Feature.INTEGER_LEADER})

    def refusal(self, problem: Problem) -> str | None:
        if refusal := super().refusal(problem):
            return refusal
        if _opposition(problem) is None:
            return (
                f"a leader whose objective ('{problem.leader.name}') is not the follower's opposite"
            )
        uses_response = abs(problem.rows.matrix) @ (problem.columns.owner != LEADER) > 0
        if (coupling := uses_response & (problem.rows.owner == LEADER)).any():
            name = problem.rows.names[coupling.argmax()]
            return f"a constraint of the leader on the response ('{name}')"
        if _way(problem) is None:
            name = problem.followers[0].name
            return (
                f"a follower ('{name}') that is neither like a knapsack nor an interdicted packing"
            )
        return None

    def run(self, problem: Problem, context: Context) -> Outcome:
        responder, way = _Responder(problem, context), _way(problem)
        if isinstance(way, Program):
            _solve_milp(way, responder, context)
        elif way is not None:
            _try_each(way, responder, context)
        if context.bound >= context.cutoff:
            return Outcome(Termination.COMPLETED)
        # Something is unbounded, infeasible or unsolved, and the general search knows what to do.
        system = kkt(problem).system
        return Outcome(search(system, context), sos_sets=len(system.first))


class _Objectives(NamedTuple):
    """The leader's objective is the least of `costs @ z + offsets`, with a row for each `u`."""

    costs: Floats
    offsets: Floats


@once_per_problem
def _way(problem: Problem) -> _Objectives | Program | None:
    """The objectives to try, or else the MILP."""
    conditions, leader = kkt(problem), problem.leader
    if (vertices := dual_vertices(conditions)) is None:
        return with_zero_gap(conditions)
    weights = (_opposition(problem) or 0.0) * vertices
    gradients, constants = conditions.priced.as_rows(relaxation(problem))
    costs = (leader.cost + weights @ gradients) * (problem.columns.owner == LEADER)
    return _Objectives(costs, leader.constant + weights @ constants)


def _opposition(problem: Problem) -> float | None:
    """The positive factor from the follower's costs to the negative of the leader's, if any."""
    own = problem.columns.owner != LEADER
    theirs, ours = own_costs(problem)[own], problem.leader.cost[own]
    if not theirs.any():
        return None
    factor = -(ours @ theirs) / (theirs @ theirs)
    opposed = factor > 0 and np.allclose(ours, -factor * theirs, rtol=tolerances.NEGLIGIBLE, atol=0)
    return float(factor) if opposed else None


class _Responder:
    """Completes a decision with an optimal response, and offers the point."""

    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem, self._context, self._relaxed = problem, context, relaxation(problem)
        self.scaling, self.leads = relaxed_scaling(problem), problem.columns.owner == LEADER
        self.scaled = self.scaling.program(self._relaxed)
        cost = own_costs(problem) * self.scaling.unit[: self._relaxed.width]
        self._program = replace(self.scaled, cost=cost / cost_unit(cost))

    def __call__(self, point: Floats) -> None:
        """`point` starts with the problem's columns, unscaled."""
        leads, program = np.flatnonzero(self.leads), self._program
        lower, upper = program.lower.copy(), program.upper.copy()
        decision = self._relaxed.settled(point[: program.width])
        lower[leads] = upper[leads] = decision[leads] / self.scaling.unit[leads]
        solver = LinearSolver(
            replace(program, lower=lower, upper=upper), self._context.for_polishing()
        )
        if solver.solve() is Verdict.OPTIMAL:
            point = self.scaling.restore(solver.highs.values()[: program.width])
            self._context.offer(point, self._problem.leader.at(point))


def _try_each(objectives: _Objectives, respond: _Responder, context: Context) -> None:
    """Bound the leader's problem under each `u` without integers, then solve those that may win."""
    scaling, scaled, leads = respond.scaling, respond.scaled, respond.leads
    unit, budget = scaling.objective_unit, _budget(scaled, leads)
    costs, offsets = objectives.costs * scaling.unit[: len(leads)] / unit, objectives.offsets / unit
    bounds, points = np.full(len(costs), -np.inf), np.zeros_like(costs)
    context.nodes += len(costs)

    def is_open(k: int) -> bool:
        return bool(bounds[k] * unit < context.cutoff)

    def best_first() -> Iterator[int]:
        for k in takewhile(is_open, bounds.argsort(kind="stable").tolist()):
            if context.must_stop():
                return
            yield k
            context.prove(min(bounds.min() * unit, context.objective))

    if budget is not None:  # It ignores the other rows, which mostly hold anyway.
        bounds[:] = offsets - budget.ceilings(-costs[:, leads])
        for k in best_first():
            points[k, leads] = budget.best(-costs[k, leads])
            bounds[k] = max(bounds[k], costs[k] @ points[k] + offsets[k])
            if is_open(k):
                respond(scaling.restore(points[k]))
            if is_open(k):
                break
        if context.bound >= context.cutoff:
            return

    solver = LinearSolver(replace(scaled, offset=0.0), context, primal=True)
    for k in best_first():
        solver.set_cost(costs[k])
        if solver.solve() is not Verdict.OPTIMAL:
            return
        bounds[k] = max(bounds[k], solver.objective + offsets[k])
        points[k] = solver.values()[: scaled.width]

    for k in best_first():
        point = points[k]
        if (np.abs(point - np.round(point))[scaled.integer] > tolerances.INTEGRALITY).any():
            program = replace(scaled, cost=costs[k], offset=offsets[k])
            answer = solve_mip(program, context, unit, cutoff=context.objective / unit, light=True)
            point, bounds[k] = answer.point, max(bounds[k], answer.bound)
        if point is not None:
            respond(scaling.restore(point))


def _budget(program: Program, leads: Mask) -> Packing | None:
    """The leader's row, if it has just one and all its variables are binary."""
    n = program.width
    binary = program.integer & (program.lower[:n] == 0) & (program.upper[:n] == 1)
    own = np.flatnonzero(abs(program.matrix) @ ~leads == 0)
    if len(own) != 1 or not binary[leads].all():
        return None
    sizes, entry = program.matrix[own].toarray()[0, leads], n + own[0]
    return Packing.of(sizes, program.upper[entry]) or Packing.of(-sizes, -program.lower[entry])


def _solve_milp(program: Program, respond: _Responder, context: Context) -> None:
    scaling = Scaling.of(program)
    scaled, unit = scaling.program(program), scaling.objective_unit
    if LinearSolver(scaled, context).solve() is not Verdict.OPTIMAL:
        return

    def on_point(point: Floats) -> None:
        respond(scaling.restore(point))

    answer = solve_mip(scaled, context, unit, on_point, lambda bound: context.prove(bound * unit))
    if answer.point is not None:
        on_point(answer.point)
    context.prove(answer.bound * unit)
