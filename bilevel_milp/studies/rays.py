"""The directions in which a follower's objective, or the leader's, improves without limit."""

from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Program, Scaling, Verdict
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.methods import SOS1
from bilevel_milp.problem import LEADER, Problem, linking, own_costs, own_hessian
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.single_level import single_level
from bilevel_milp.search.complementarity.solve import search
from bilevel_milp.solving.decision import seen


def follower_ray(problem: Problem, point: Floats, context: Context) -> Floats | None:
    """A ray of a follower's rows along which its cost falls, with the others at the point."""
    if problem.expressions:
        return None
    gradients, columns = own_hessian(problem), problem.columns
    cost = own_costs(problem) + gradients @ point
    for k in range(len(problem.followers)):
        own = columns.owner == k
        cone = _cone(problem, cost * own, ~own, problem.rows.owner == k)
        flat = gradients[np.flatnonzero(own)]
        if (ray := _descent(cone.with_rows(flat, 0.0, 0.0), context)) is not None:
            return ray
    return None


def leader_ray(problem: Problem, context: Context) -> Floats | None:
    """A ray of bilevel feasible points along which the leader's objective falls."""
    if problem.expressions:
        return None
    if SOS1().refusal(problem) is None:
        return _kkt_ray(problem, context)
    if problem.leader.hessian is not None or own_hessian(problem).nnz or problem.pairs:
        return None
    # The followers see no change, and gain or lose nothing.
    everything = np.ones(len(problem.rows), dtype=bool)
    cone = _cone(problem, problem.leader.cost, linking(problem) | seen(problem), everything)
    owner = problem.columns.owner
    levels = [own_costs(problem) * (owner == k) for k in np.unique(owner[owner != LEADER])]
    return _descent(cone.with_rows(levels, 0.0, 0.0) if levels else cone, context)


def _cone(problem: Problem, cost: Floats, still: Mask, rows: Mask) -> Program:
    cone = replace(relaxation(problem), cost=cost, hessian=None).recession_cone().fixed(still, 0.0)
    idle = cone.width + np.flatnonzero(~rows)
    cone.lower[idle], cone.upper[idle] = -np.inf, np.inf
    return cone


def _descent(cone: Program, context: Context) -> Floats | None:
    scaling = Scaling.of(cone)
    solver = LinearSolver(scaling.program(cone), context)
    if solver.solve() is not Verdict.UNBOUNDED or (found := solver.unbounded_ray()) is None:
        return None
    return scaling.restore(_without_noise(found[1][: cone.width]))


def _kkt_ray(problem: Problem, context: Context) -> Floats | None:
    """Find where a ray starts, and then a direction that keeps each pair complementary."""
    conditions, outer = single_level(problem, context.child())
    search(conditions, outer)
    if outer.objective > -np.inf or outer.incumbent is None:
        return None
    scaled = Scale().apply(conditions, outer)
    system, (start,) = scaled.part, scaled.forward(outer.incumbent)
    program = system.program
    cone = replace(program, hessian=None, integer=np.zeros_like(program.integer)).recession_cone()
    if program.hessian is not None:
        cone = cone.with_rows(program.hessian, 0.0, 0.0)
    first, second = (replace(s, bound=0 * s.bound) for s in (system.first, system.second))
    rays = Complementarity(cone.with_rows([cone.cost], lower=-1.0), first, second)
    caps = np.where(system.members(start)[::-1] > tolerances.CHECK, 0.0, np.inf)
    search(rays.within(*caps), inner := context.child(rel_gap=0.5))
    if inner.incumbent is None or inner.objective > -0.5:
        return None
    return scaled.invert([_without_noise(inner.incumbent)])[: len(problem.columns)]


def _without_noise(ray: Floats) -> Floats:
    return np.where(np.abs(ray) > tolerances.ZERO * np.abs(ray).max(), ray, 0.0)
