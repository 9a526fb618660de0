"""The oracle for an integer or mixed-integer follower: `min d'y` as a MILP with no gap.

Small MILPs are solved by depth-first branch and bound on a hot LP (Bard (1998), section 3.2.3),
and the others by HiGHS.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Program, Verdict
from bilevel_milp.engine.mip import solve_to_zero_gap
from bilevel_milp.followers.oracle import LPOracle, Response
from bilevel_milp.reformulation.standard_form import StandardForm, holds
from bilevel_milp.search import Tree

_QUICK_NODES = 150  # About what the start of one run of HiGHS's MIP solver costs.
_CHECK_SOLVES = 4  # The check solves about this many MILPs as hard as the follower's.


class MILPOracle(LPOracle):
    def __init__(self, form: StandardForm, context: Context) -> None:
        super().__init__(form, context)
        self._sizes = abs(form.of_own)
        self._solves, self._quick_credit, self._slowest = 0, 5, 0.0

    def solve(self, decision: Floats, start: Floats | None) -> Response:
        self._solves += 1
        began, program = self.context.seconds(), self._at(decision)
        feasible = start is not None and holds(program, self._sizes, start)
        verdict, response = self._integer(program, start if feasible else None)
        if (seconds := self.context.seconds() - began) > max(2 * self._slowest, 0.1):
            self._slowest = seconds
            self.context.reserve(_CHECK_SOLVES * seconds)
        if response is None:
            return Response(verdict)
        if not program.integer.all():  # Solve the continuous part again, to an LP's accuracy.
            rest = program.fixed(program.integer, response[program.integer])
            response = self._linear(rest).values
        elif not holds(program, self._sizes, response):
            response = None
        return Response(Verdict.FAILED if response is None else verdict, response)

    def _integer(self, program: Program, start: Floats | None) -> Response:
        if self._quick_credit > 0 or self._solves % 16 == 0:
            search = self.context.child(rel_gap=0.0, abs_gap=0.0)
            finished = self._branch_and_bound(program, start, search)
            self._quick_credit = min(max(self._quick_credit, 0) + (1 if finished else -1), 10)
            start = search.incumbent
            if finished:
                return Response(Verdict.INFEASIBLE if start is None else Verdict.OPTIMAL, start)
        verdict, response = solve_to_zero_gap(program, self.context, start)
        return Response(verdict, response if verdict is Verdict.OPTIMAL else None)

    def _branch_and_bound(self, program: Program, start: Floats | None, search: Context) -> bool:
        """Whether a short search finished."""

        def offer(response: Floats) -> None:  # The next one must be clearly better.
            step = max(self.form.tie(response), 0.99 * self.form.cost_step)
            search.offer(response, program.objective(response) - step)

        if start is not None:
            offer(start)
        solver, tree = self._solver, Tree[tuple[Floats, Floats]](search, depth_first=True)
        tree.push(-np.inf, (program.lower, program.upper))
        for solved, (lower, upper) in enumerate(tree):
            solver.set_bounds(lower, upper)
            verdict = solver.solve() if solved < _QUICK_NODES else Verdict.STOPPED
            if verdict not in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
                return False
            if verdict is Verdict.INFEASIBLE or tree.prunes(bound := solver.objective):
                continue
            point = np.clip(solver.point(), lower[: program.width], upper[: program.width])
            distance = np.abs(point - point.round()) * program.integer
            if distance[j := distance.argmax()] <= tolerances.INTEGRALITY:
                if not holds(program, self._sizes, point := program.settled(point)):
                    return False
                offer(point)
                continue
            raised, lowered = lower.copy(), upper.copy()
            raised[j], lowered[j] = np.ceil(point[j]), np.floor(point[j])
            for child in [(raised, upper), (lower, lowered)][:: 1 if point[j] % 1 < 0.5 else -1]:
                tree.push(bound, child)
        return True
