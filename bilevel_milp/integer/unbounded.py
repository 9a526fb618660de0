"""Rays that prove a problem unbounded, and a limit on a search that may never end.

An unbounded relaxation proves nothing. A proof is a ray along which the response stays optimal.
With rational data, a ray that starts at an integer point passes through ever more of them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.lazy_rows import LazySolver
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.integer.assembly import subsearch
from bilevel_milp.problem import LEADER
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.reformulation.standard_form import StandardForm

_NODES = 5000  # For a search that need not end.
_DEPTH = 1000  # With ten more for each column, the changes of bounds on an endless branch.


def has_ray_at_decision(form: StandardForm, point: Floats, context: Context) -> bool:
    """Whether a ray leaves this bilevel feasible point without moving the linking variables."""
    program = form.no_dearer_than(point[form.own]).fixed(form.linking, point[form.linking])
    if found := LinearSolver(program, context).solve() is Verdict.UNBOUNDED:
        context.offer(point, -math.inf)
    return found


def has_ray(form: StandardForm, context: Context) -> bool:
    """Look for a ray on which the response is plainly optimal.

    It is so if it costs the least that any decision allows, or if it is optimal even without
    integrality.
    """
    program, rows = form.program, form.problem.rows
    lower, upper, _ = program.box()
    if np.isfinite(np.where(program.cost > 0, lower, upper)[program.cost != 0]).all():
        return False
    if LazySolver(program, context).solve() is not Verdict.UNBOUNDED:
        return False
    coupling = (rows.owner == LEADER) & (np.diff(rows.matrix[:, form.own].indptr) > 0)
    kept = np.concatenate([np.ones(program.width, dtype=bool), ~coupling])
    cheapest = replace(program, cost=form.spread_cost).part(kept)
    verdict, point = solve_to_zero_gap(cheapest, context, most_nodes=_NODES)
    if verdict is Verdict.OPTIMAL:
        program = form.no_dearer_than(point[form.own])
        verdict, point = solve_to_zero_gap(program, context, most_nodes=_NODES)
        if verdict is Verdict.UNBOUNDED:
            context.offer(point, -math.inf)
            return True

    found = subsearch(kkt(form.problem), context, node_limit=_NODES // 10)
    if found.points:
        point = found.points[0][: program.width] / form.scaling.unit[: program.width]
        context.offer(point, found.objective / form.scaling.objective_unit)
    return found.objective == -math.inf


class SearchLimit:
    """`ran_out` says that part of the search was given up, as it might never have ended.

    `recipe` makes the same limit for another context.
    """

    def __init__(
        self, program: Program, linking: Ints, names: Sequence[str], context: Context
    ) -> None:
        self._program, self._linking, self._names = program, linking, names
        self._context, self.ran_out = context, False
        self.recipe = partial(SearchLimit, program, linking, names)

    @cached_property
    def endless(self) -> list[str]:
        """A linking variable that not even the rows bound, if there is one."""
        program, linking = replace(self._program, hessian=None), self._linking
        solver = LinearSolver(program, self._context, primal=True)
        for sign, bounds in ((1.0, program.lower), (-1.0, program.upper)):
            for j in linking[np.isinf(bounds[linking])].tolist():
                solver.set_cost(sign * (np.arange(program.width) == j))
                if solver.solve() is Verdict.UNBOUNDED:
                    return [self._names[j]]
        return []

    def is_over(self) -> bool:
        """Without a time limit, an endless linking variable earns only so many nodes."""
        context = self._context
        over = context.nodes > _NODES and context.deadline == math.inf and bool(self.endless)
        self.ran_out |= over
        return over

    def allows(self, depth: int, box: Floats) -> bool:
        """Whether to go on down a branch of the tree."""
        program = self._program
        if depth < _DEPTH + 10 * program.width:
            return True
        ranges = (box[: len(box) // 2] + box[len(box) // 2 :])[: program.width]
        endless = bool(np.isinf(ranges[program.integer]).any())
        self.ran_out |= endless
        return not endless

    def lessons(self) -> Floats:
        return np.array([self.ran_out], dtype=float)

    def adopt(self, lessons: Floats) -> None:
        self.ran_out |= bool(lessons.item())
