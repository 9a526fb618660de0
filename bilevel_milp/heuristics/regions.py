"""A point from a solution of the master problem: each follower takes the region that it is in.

The regions say which member of each pair is zero, and one LP finds the best point on that piece.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Verdict
from bilevel_milp.reformulation.regions import Master
from bilevel_milp.search.complementarity.relaxation import PrimalSolution


class RegionRounding:
    """The tree's plug-in. Its points go to the context, which is that of the scaled `system`."""

    def __init__(self, system: Complementarity, master: Master, context: Context) -> None:
        self._system, self._master, self._context = system, master, context
        self._solver = LinearSolver(system.program.part(master.kept), context)
        self._tried: set[bytes] = set()

    def improve(self, solution: PrimalSolution) -> None:
        system, kept, solver = self._system, self._master.kept, self._solver
        program, choices = system.program, self._master.choices
        point, is_outer = np.zeros(program.width), kept[: program.width]
        point[is_outer] = solver.program.settled(solution.values[: solver.program.width])
        regions = [choice.region_at(point) for choice in choices]
        if (key := np.append(regions, point[program.integer]).tobytes()) in self._tried:
            return
        self._tried.add(key)
        for choice, k in zip(choices, regions, strict=True):
            point[choice.follower.columns] = choice.solutions[k]

        is_positive = system.members(point) > tolerances.ZERO
        tight = np.where(kept[system.first.entry], is_positive[1], ~is_positive[0])
        piece = system.piece(tight).fixed(program.integer, point[program.integer])
        solver.set_bounds(piece.lower[kept], piece.upper[kept])
        inner_cost = float(program.cost @ (point * ~is_outer))
        if solver.solve(self._context.objective - inner_cost) is Verdict.OPTIMAL:
            point[is_outer] = solver.point()
            self._context.offer(point, program.objective(point))
