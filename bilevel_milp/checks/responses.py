"""The followers' optimal responses to one decision of the leader.

With the leader's variables fixed, a linear follower is an LP. Take any optimal multipliers: a
feasible response is optimal exactly when each row or bound with a nonzero multiplier is tight.
The optimal responses are therefore a face, and each question about them is an LP over that face.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.checks.feasibility import Gauge
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.scaling import cost_unit
from bilevel_milp.problem import LEADER, Floats, Mask, Problem
from bilevel_milp.reformulation.relaxation import entry_owners, own_costs, own_part


class UndecidedError(Exception):
    """An LP ran out of time or could not be solved."""


class Responses:
    """Solves each follower alone, with all other variables held at `point`.

    `verdict` is how that ended. If it is `OPTIMAL`, then `optimum` is the point with an optimal
    response in it, `duals` are the multipliers by entry, and the methods range over the face.
    """

    def __init__(self, problem: Problem, gauge: Gauge, point: Floats, monitor: Monitor) -> None:
        self._gauge, self._point = gauge, point
        owners, n = entry_owners(problem), len(point)
        self._kept = owners != LEADER
        self._mine, self._unit = self._kept[:n], gauge.scaling.unit[self._kept]
        self._width = int(self._mine.sum())

        scaled, start = gauge.scaling.program(gauge.program), point / gauge.scaling.unit[:n]
        own = own_part(problem, scaled.matrix)
        others = np.concatenate([np.zeros(n), scaled.matrix @ start - own @ start])
        cost = own_costs(problem) * gauge.scaling.unit[:n]
        units = np.array([cost_unit(cost[owners[:n] == k]) for k in range(len(problem.followers))])
        program = replace(
            scaled,
            cost=cost / units[owners[:n]],
            matrix=own,
            lower=scaled.lower - others,
            upper=scaled.upper - others,
            offset=0.0,
        ).part(self._kept)

        self._solver = solver = LinearSolver(program, monitor)
        self.verdict = solver.solve()
        if self.verdict is Verdict.INFEASIBLE and not gauge.broken(point)[self._kept].any():
            # The point is feasible within the tolerance, so admit it.
            given = program.entries(start[self._mine])
            shift = given - np.clip(given, program.lower, program.upper)
            solver.set_bounds(program.lower + shift, program.upper + shift)
            self.verdict = solver.solve()
        if self.verdict is not Verdict.OPTIMAL:
            return

        self.optimum, duals = self._solution(), solver.highs.duals()
        self.duals = np.zeros(len(owners))
        self.duals[self._kept] = duals * units[owners[self._kept]] / self._unit
        lower, upper = solver.lower, solver.upper
        self._at_lower = (duals > tolerances.PRICED) & (lower > -np.inf)
        self._at_upper = (duals < -tolerances.PRICED) & (upper < np.inf)
        solver.set_bounds(
            np.where(self._at_upper, upper, lower), np.where(self._at_lower, lower, upper)
        )

    def includes_point(self) -> bool:
        """Whether the point's own response, if feasible, is optimal."""
        program, kept = self._gauge.program, self._kept
        values = program.entries(self._point)[kept]
        slack = np.where(self._at_lower, values - program.lower[kept], program.upper[kept] - values)
        loose = slack > self._gauge.allowance(self._point)[kept]
        return not (loose & (self._at_lower | self._at_upper)).any()

    def lowest(self, cost: Floats) -> Floats | None:
        """The optimal response that minimises `cost @ point`, or None if there is no least."""
        scaled = cost[self._mine] * self._unit[: self._width]
        self._solver.set_cost(scaled / cost_unit(scaled))
        verdict = self._solver.solve()
        if verdict not in (Verdict.OPTIMAL, Verdict.UNBOUNDED):
            raise UndecidedError
        return self._solution() if verdict is Verdict.OPTIMAL else None

    def box(self) -> tuple[Floats, Floats]:
        """Bounds on the columns that hold all over the face."""
        lower, upper = self._point.copy(), self._point.copy()
        lower[self._mine] = (self._solver.lower * self._unit)[: self._width]
        upper[self._mine] = (self._solver.upper * self._unit)[: self._width]
        return lower, upper

    def second(self) -> Floats | None:
        """An optimal response other than `optimum`, or None if that is the only one.

        A face with two points has different extremes in every direction that is not exactly
        perpendicular to it. No data is perpendicular to a direction drawn at random.
        """
        random, solver = np.random.default_rng(0), self._solver
        direction = np.zeros(len(self._point))
        weights = random.uniform(1, 2, self._width) * random.choice([-1, 1], self._width)
        direction[self._mine] = weights / self._unit[: self._width]

        face = solver.lower, solver.upper
        centre = self.optimum[self._mine] / self._unit[: self._width]
        lower, upper = solver.lower.copy(), solver.upper.copy()
        for bounds, side in ((lower[: self._width], -1), (upper[: self._width], 1)):
            np.copyto(bounds, centre + side * 10 * (1 + np.abs(centre)), where=np.isinf(bounds))
        solver.set_bounds(lower, upper)
        try:
            for sign in (1, -1):
                if (extreme := self.lowest(sign * direction)) is None:
                    raise UndecidedError
                if self.moved(extreme, self.optimum).any():
                    return extreme
            return None
        finally:
            solver.set_bounds(*face)

    def moved(self, one: Floats, other: Floats) -> Mask:
        """The columns in which two points differ."""
        allowance = self._gauge.allowance(np.maximum(np.abs(one), np.abs(other)))
        return np.abs(one - other) > allowance[: len(one)]

    def _solution(self) -> Floats:
        point = self._point.copy()
        point[self._mine] = (self._solver.highs.values() * self._unit)[: self._width]
        return point + 0.0
