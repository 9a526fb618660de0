"""A node's LP, and what its solution says about the integer variables."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lattice import step_of
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Program
from bilevel_milp.integer.boxes import Change

_MOST_TRIALS = 8  # Variables that strong branching tries at one node.
_SURELY = 0.99  # Of a step of the objective, the share that is safe from an LP's error.


class Solution(NamedTuple):
    """If the LP is unbounded, `objective` is `-inf` and the point is any feasible one."""

    objective: float
    entries: Floats
    point: Floats
    fractional: Ints


class HighPointRelaxation:
    """Pseudocosts are the mean rise of the objective for a unit of rounding, by place in a box."""

    def __init__(self, program: Program, context: Context) -> None:
        self.program, self.solver = program, LinearSolver(program, context)
        self._size, self._whole = len(program.lower), np.flatnonzero(program.integer)
        self._step = step_of(program.cost, program.integer)
        self._rises, self._counts = np.zeros((2, 2 * self._size))

    def solve(self, box: Floats) -> Solution | Verdict:
        verdict, highs = self._run(box), self.solver.highs
        if verdict is Verdict.UNBOUNDED:
            self.solver.set_cost(np.zeros(self.program.width))
            verdict, objective, entries = self.solver.solve(), -math.inf, highs.values()
            self.solver.set_cost(self.program.cost)
        elif verdict is Verdict.OPTIMAL:
            objective, entries = highs.objective, highs.values()
        if verdict is not Verdict.OPTIMAL:
            return verdict
        whole = self._whole  # With large coefficients, HiGHS can leave a bound by a little.
        values = entries[whole] = np.clip(entries[whole], -box[whole + self._size], box[whole])
        fractional = whole[np.abs(values - values.round()) > tolerances.INTEGRALITY]
        return Solution(objective, entries, entries[: self.program.width], fractional)

    def bound(self, objective: float) -> float:
        """The LP's objective, raised to a value that an integer point can have."""
        if not self._step or math.isinf(objective):
            return objective
        steps = (objective - self.program.offset) / self._step
        steps = math.ceil(steps - (1 - _SURELY) - tolerances.ZERO * abs(steps))
        return self.program.offset + self._step * steps

    def priced_out(self, box: Floats, solution: Solution, best: float) -> list[Change]:
        """Bounds beyond which the last solve's reduced costs show that nothing beats `best`."""
        room = best - _SURELY * self._step - solution.objective
        if not 0 < room < math.inf:
            return []
        rates = self.solver.highs.duals()[self._whole]
        priced = np.abs(rates) > tolerances.PRICED
        columns, rates = self._whole[priced], rates[priced]
        places = np.where(rates > 0, columns, columns + self._size)
        reach = np.floor(room / (np.abs(rates) - tolerances.LP_FEASIBILITY) + tolerances.CHECK)
        targets = np.sign(rates) * solution.point[columns].round() + reach
        tighter = targets < box[places]
        return list(zip(places[tighter].tolist(), targets[tighter].tolist(), strict=True))

    def record(self, place: int, distance: float, rise: float) -> None:
        if math.isfinite(rise):
            self._rises[place] += max(rise, 0.0) / max(distance, tolerances.CHECK)
            self._counts[place] += 1

    def branch(
        self, box: Floats, solution: Solution, columns: Ints, cutoff: float
    ) -> list[tuple[Change, float]]:
        """The two children of the most promising column, each with the distance that it rounds."""
        places = np.array([columns, columns + self._size])
        values = np.array([solution.point[columns], -solution.point[columns]])
        targets, distances = np.floor(values), values % 1
        if len(columns) > 1 and math.isfinite(solution.objective):
            most = min(cutoff - solution.objective, 1 + abs(solution.objective))
            untried = np.flatnonzero(self._counts[places].min(axis=0) == 0)[:_MOST_TRIALS]
            for at in ((side, k) for k in untried.tolist() for side in (0, 1)):
                child = box.copy()
                child[places[at]] = targets[at]
                solved = self._run(child) is Verdict.OPTIMAL
                rise = self.solver.highs.objective - solution.objective if solved else most
                self.record(places[at], distances[at], min(rise, most))
        rises = self._rises[places] / np.maximum(self._counts[places], 1) * distances
        rises += (tolerances.CHECK + rises.max() / 100) * distances
        k = (rises[0] * rises[1]).argmax()
        order = (0, 1) if distances[0, k] > 0.5 else (1, 0)
        return [((int(places[s, k]), float(targets[s, k])), distances[s, k]) for s in order]

    def _run(self, box: Floats) -> Verdict:
        lower, upper = -box[self._size :], box[: self._size].copy()
        if (lower > upper).any():
            if (lower - upper > tolerances.ZERO + tolerances.ROUNDING * np.abs(upper)).any():
                return Verdict.INFEASIBLE
            lower = np.minimum(lower, upper)
        self.solver.set_bounds(lower, upper)
        return self.solver.solve()
