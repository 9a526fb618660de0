"""The high-point relaxation with its integrality, on HiGHS's MIP solver.

That solver has the cuts and heuristics that the tree lacks. Its optimum is a bound, and with the
follower's response each of its decisions may give a point. If no decision can change the responses,
`d'y <= min d'y` is one more row, and this MILP is the whole problem.
"""

import math
from contextlib import ExitStack

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Program, Verdict
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.verify.ranges import outside_range
from bilevel_milp.followers.oracle import FollowerOracle

_ANSWERED = 3  # Of the best points of a run.
_MOST_SHARE = 0.6  # Of the time that is left. The follower needs the rest to respond.


class HighPointMILP:
    """It is done once it is solved, or has a point that keeps its bound below the cutoff."""

    def __init__(self, oracle: FollowerOracle, is_large: bool) -> None:
        self._oracle, self._light, self._is_done = oracle, not is_large, False

    def run(self, seconds: float) -> None:
        """Start afresh. On a large problem with no point yet, go on until there is one."""
        if self._is_done or self._oracle.context.is_settled:
            return
        context, program = self._oracle.context, self._oracle.form.program
        inner, points, cutoff = context.child(threads=1), list[Floats](), context.objective
        end = context.work + seconds
        with context.allowing(_MOST_SHARE * context.seconds_left()), ExitStack() as limits:

            def keep(point: Floats) -> None:
                points.append(point)
                limits.enter_context(context.working_until(end))

            if cutoff < math.inf or self._light:
                limits.enter_context(context.working_until(end))
            claim = solve_mip(program, inner, keep, cutoff=cutoff, light=self._light)
        self._conclude(claim.bound, [*points, *claim.points], inner.nodes)
        least = min(map(program.objective, points), default=math.inf)
        self._is_done = claim.verdict is not Verdict.STOPPED or least < context.cutoff < math.inf

    def run_if_exact(self) -> None:
        """Solve it to the end if it is the whole problem, and HiGHS's word would be taken."""
        if self._is_done or (context := self._oracle.context).is_settled:
            return
        if (program := self._whole_problem()) is None or outside_range(program):
            return

        def offer(point: Floats) -> None:
            if program.satisfies(point := program.settled(point)):
                context.offer(point, program.objective(point))

        inner, cutoff = context.child(threads=1), context.objective
        claim = solve_mip(program, inner, offer, self._believe, cutoff=cutoff, light=self._light)
        self._conclude(claim.bound, list(claim.points), inner.nodes)
        self._is_done = True
        if context.ledger and claim.verdict is Verdict.STOPPED:
            context.notes.append("The problem is one MILP, and HiGHS's part of it cannot resume.")

    def _whole_problem(self) -> Program | None:
        form = self._oracle.form
        lower, upper, integer = form.program.box()
        if np.isinf(upper - lower)[integer].any():  # HiGHS might never end.
            return None
        if (lower == upper)[form.own].all():
            return form.program
        response = None if len(form.linking) else self._oracle.respond(np.zeros(0)).values
        return None if response is None else form.no_dearer_than(response)

    def _conclude(self, bound: float, points: list[Floats], nodes: int) -> None:
        self._oracle.context.nodes += nodes
        self._believe(bound)
        for point in points[::-1][:_ANSWERED]:
            self._oracle.answer(point)

    def _believe(self, bound: float) -> None:
        if bound < math.inf:  # "Infeasible" is left to the tree.
            self._oracle.context.believe(bound)
