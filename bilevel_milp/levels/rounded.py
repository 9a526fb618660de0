"""A level's LP on one face after another, in floating point, with verified bounds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Verdict, cost_unit
from bilevel_milp.engine.dense import Start, hot_solver
from bilevel_milp.engine.tableau import Tableau
from bilevel_milp.engine.verify.ranges import is_well_scaled
from bilevel_milp.levels.faces import Face
from bilevel_milp.levels.level import Level
from bilevel_milp.levels.statement import Region, bits, members
from bilevel_milp.problem import LEADER, entry_owners, with_lower_levels
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling


class RoundedFaces:
    """`program` is scaled, and has the rows that the level sees. The rest is not scaled."""

    def __init__(self, level: Level, context: Context) -> None:
        problem, self._given = level.statement.problem, np.flatnonzero(~level.columns)
        self._scaling = scaling = relaxed_scaling(problem)
        program, self._unit = scaling.program(relaxation(problem)), scaling.objective_unit
        if level.owner != LEADER:
            seen = np.isin(entry_owners(problem), with_lower_levels(problem, level.owner))
            cost = (
                problem.followers[level.owner].cost * scaling.unit[: program.width] * level.columns
            )
            lower, upper = np.where(seen, program.bounds(), [[-np.inf], [np.inf]])
            self._unit = cost_unit(cost)
            program = replace(program, cost=cost / self._unit, lower=lower, upper=upper, offset=0.0)
        self.program, self._slacks = program, scaling.slacks(level.statement.slacks)
        self._solver, self._has_safe_penalties = (
            hot_solver(program, context),
            is_well_scaled(program),
        )

    def decide(self, point: Floats) -> None:
        """Fix the variables above at their values in the point."""
        lower, upper = self.program.bounds()
        lower[self._given] = upper[self._given] = (
            point[self._given] / self._scaling.unit[self._given]
        )
        self.program = replace(self.program, lower=lower, upper=upper)

    def bound(self, face: Face, start: Start | None, cutoff: float) -> tuple[float, Start | None]:
        """A safe bound, which is `-inf` if the LP has no optimum; and with one, its basis."""
        solver, unit = self._solver, self._unit
        solver.restore(start)
        solver.set_bounds(*self._slacks.at_zero(self.program, face.tight_rows()))
        if (verdict := solver.solve(cutoff / unit)) in (Verdict.OPTIMAL, Verdict.CUT_OFF):
            return solver.objective * unit, solver.basis() if verdict is Verdict.OPTIMAL else None
        return math.inf if verdict is Verdict.INFEASIBLE else -math.inf, None

    def vertex(self) -> Floats:
        """For the face that was solved last."""
        return (self._solver.values() * self._scaling.unit)[: self.program.width]

    def priced(self, face: Face, room: float) -> tuple[Face, float]:
        """The face that was solved last, with its penalties. A row whose penalty is `room` or more
        is slack from now on, and the least such penalty is returned too."""
        penalties = self._penalties(face)
        dear = {
            i: rise for i, rise in penalties.items() if rise >= room and self._has_safe_penalties
        }
        least = min(dear.values(), default=math.inf)
        return Face(face.tight, face.slack | bits(dear), penalties), least

    def outside(self, face: Face, region: Region) -> Iterator[tuple[float, Face]]:
        """The children of a priced face, each with how much higher its bound is."""
        for child in face.outside(region):
            rises = (face.penalties.get(i, 0.0) for i in members(child.tight & ~face.tight))
            yield max(rises, default=0.0) if self._has_safe_penalties else 0.0, child

    def _penalties(self, face: Face) -> dict[int, float]:
        """The cost of the first pivot (Driebeek)."""
        slacks, values = self._slacks, self._solver.values()
        distances = slacks.at(values)
        distances[face.tight_rows()] = 0.0
        rows = np.flatnonzero(distances > tolerances.ZERO)
        entry, way, slopes = slacks.entry[rows], slacks.sign[rows], np.zeros(len(rows))
        if (tableau := Tableau.of(self._solver, values)) is not None:
            is_basic = tableau.place[entry] >= 0
            slopes = np.maximum(-way * self._solver.duals()[entry], 0.0)
            falls = tableau.rises(entry[is_basic]) * -way[is_basic, None]
            costs = np.maximum(tableau.costs(), tolerances.FREE_STEP)
            slopes[is_basic] = 1 / (falls / costs).max(axis=1, initial=tolerances.NEGLIGIBLE)
        rises = np.maximum(distances[rows] - tolerances.CHECK, 0.0) * slopes * self._unit
        return dict(zip(rows.tolist(), rises.tolist(), strict=True))
