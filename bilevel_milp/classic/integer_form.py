"""The subproblems of the two integer algorithms: MILPs over the scaled high-point relaxation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.run import Run, Solution
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import cost_unit
from bilevel_milp.ownership import linking, responsive_rows
from bilevel_milp.problem import LEADER
from bilevel_milp.reformulation.relaxation import own_costs, relaxation, relaxed_scaling


class IntegerForm:
    """Integer columns have the unit 1, so their scaled values are their own."""

    def __init__(self, run: Run) -> None:
        self.run, problem = run, run.problem
        self.scaling = relaxed_scaling(problem)
        self.program = program = self.scaling.program(relaxation(problem))
        whole = np.flatnonzero(program.integer)
        program.lower[whole] = np.ceil(program.lower[whole] - tolerances.INTEGRALITY)
        program.upper[whole] = np.floor(program.upper[whole] + tolerances.INTEGRALITY)
        self.unit, self.linking = self.scaling.objective_unit, linking(problem)
        self.leads = problem.columns.owner == LEADER
        self.convex = not program.integer[~self.leads].any()
        """Whether the follower is continuous."""
        cost = own_costs(problem) * self.scaling.unit[: program.width]
        self._follower_cost = cost / cost_unit(cost)
        self._follower = np.concatenate([~self.leads | self.linking, responsive_rows(problem)])
        self._responses: dict[bytes, Solution | None] = {}

    def respond(self, point: Floats) -> Solution | None:
        """Offer the leader's best point with these linking values and an optimal response."""
        x = self.program.settled(point)[self.linking]
        if x.tobytes() not in self._responses:
            self._responses[x.tobytes()] = best = self._best_response(x)
            if best is not None:
                self.run.offer(self.scaling.restore(best.entries), best.value)
        return self._responses[x.tobytes()]

    def optimum(self, program: Program) -> Solution | None:
        """A MILP's columns and scaled value, or None if it is infeasible."""
        run, n = self.run, program.width
        if (relaxed := run.minimise(LinearSolver(program, run.context))) is None:
            return None
        point = relaxed.entries[:n]
        if not fractional(program, point).any():
            return Solution(program.settled(point), relaxed.value)
        if relaxed.value == -math.inf:  # With rational data, so is the MILP if it has any point.
            found = self.optimum(replace(program, cost=np.zeros(n)))
            return None if found is None else Solution(found.entries, -math.inf)

        inner = run.context.nested(rel_gap=0.0, abs_gap=0.0, threads=1)
        # The "infeasible" of presolve is not to be relied on.
        inner.highs_options = inner.highs_options | {"presolve": "off"}
        answer = solve_mip(program, inner, 1.0, light=True)
        if answer.verdict is Verdict.INFEASIBLE:
            return None
        if answer.verdict is not Verdict.OPTIMAL or answer.point is None:
            raise run.trouble()
        point = program.settled(answer.point)
        rest = fixed(program, program.integer, point[program.integer])
        if (rest.lower == rest.upper)[:n].all():
            return Solution(point, program.objective(point))
        if (exact := self.optimum(rest)) is None:  # An LP holds the rows more tightly.
            raise run.trouble()
        return exact

    def _best_response(self, x: Floats) -> Solution | None:
        program = fixed(self.program, self.linking, x)
        follower = replace(program, cost=self._follower_cost, offset=0.0).part(self._follower)
        if (own := self.optimum(follower)) is None or own.value == -math.inf:
            return None
        least = np.array([follower.objective(own.entries)])
        optimal = program.with_rows(sparse.csr_array([self._follower_cost]), least - np.inf, least)
        best = self.optimum(optimal)
        return None if best is None else Solution(best.entries, best.value * self.unit)


def fractional(program: Program, point: Floats) -> Mask:
    return program.integer & (np.abs(point - program.settled(point)) > tolerances.INTEGRALITY)


def fixed(program: Program, columns: Mask, values: Floats | float) -> Program:
    """The program with these columns held at the values, and no longer integer."""
    lower, upper, j = program.lower.copy(), program.upper.copy(), np.flatnonzero(columns)
    lower[j] = upper[j] = values
    return replace(program, lower=lower, upper=upper, integer=program.integer & ~columns)
