"""The oracle for an integer or mixed-integer follower: `min d'y` as a MILP with no gap.

Small MILPs are solved by depth-first branch and bound on a hot LP, and the others as any MILP.
"""

from dataclasses import replace

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Program, Verdict
from bilevel_milp.engine.lazy_rows import LazySolver
from bilevel_milp.engine.milp import depth_first, solve_to_zero_gap
from bilevel_milp.followers.oracle import FollowerOracle, Response
from bilevel_milp.reformulation.standard_form import StandardForm

_SETTLED = (Verdict.OPTIMAL, Verdict.INFEASIBLE)
_QUICK_NODES = 150  # About what the start of one run of HiGHS's MIP solver costs.


class MILPOracle(FollowerOracle):
    def __init__(self, form: StandardForm, context: Context) -> None:
        super().__init__(form, context, is_milp=True)
        program, own = form.program, form.own
        lower = np.concatenate([program.lower[own], np.full(len(form.limit), -np.inf)])
        upper = np.concatenate([program.upper[own], form.limit])
        self._program = Program(form.cost, form.of_own, lower, upper, program.integer[own])
        self._solver = LazySolver(self._program, context)
        self._solves, self._quick_credit = 0, 5

    def solve(self, decision: Floats, start: Floats | None) -> Response:
        self._solves += 1
        program = self._at(decision)
        feasible = start is not None and program.satisfies(start)
        return self._integer(program, start if feasible else None)

    def _at(self, decision: Floats) -> Program:
        upper = self._program.upper.copy()
        upper[self._program.width :] = self.form.limit - self.form.of_linking @ decision
        return replace(self._program, upper=upper)

    def _integer(self, program: Program, start: Floats | None) -> Response:
        verdict = Verdict.STOPPED
        if self._quick_credit > 0 or self._solves % 16 == 0:
            verdict, start = depth_first(self._solver, program, start, _QUICK_NODES)
            credit = 1 if verdict in _SETTLED else -1
            self._quick_credit = min(max(self._quick_credit, 0) + credit, 10)
        if verdict not in _SETTLED:
            verdict, start = solve_to_zero_gap(program, self.context, start)
        return Response(verdict, start if verdict is Verdict.OPTIMAL else None)
