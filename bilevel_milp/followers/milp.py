"""The follower's optimal response to a decision, solved once for each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.mip import solve_to_zero_gap
from bilevel_milp.engine.program import Program
from bilevel_milp.reformulation.standard_form import StandardForm, holds

_QUICK_NODES = 150  # About what the start of one run of HiGHS's MIP solver costs.
_CACHE_BYTES = 64 * 2**20
_CHECK_SOLVES = 4  # The check solves about this many MILPs as hard as the follower's.


class UnboundedFollowerError(Exception):
    """Its rays are the same at every decision, so the follower never has an optimal response."""


class MILPOracle:
    """Small MILPs are solved by depth-first search on a hot LP, and the others by HiGHS."""

    def __init__(self, form: StandardForm, context: Context) -> None:
        self._form, self._context = form, context
        program, own = form.program, form.own
        self.program = Program(
            form.cost,
            form.of_own,
            np.concatenate([program.lower[own], np.full(len(form.limit), -np.inf)]),
            np.concatenate([program.upper[own], form.limit]),
            program.integer[own],
        )
        self._solver = LinearSolver(self.program, context)
        self._sizes = abs(form.of_own)
        self._known: dict[bytes, Floats | None] = {}
        self._capacity = _CACHE_BYTES // (300 + 8 * (len(own) + len(form.linking)))
        self._quick_credit, self._slowest = 5, 0.0
        self._solves = 0

    def respond(self, decision: Floats, start: Floats | None = None) -> Floats | None:
        """An optimal response to these linking values, or None if none was found.

        `start` is a feasible response.
        """
        key = (decision + 0.0).tobytes()
        if key not in self._known:
            if len(self._known) >= self._capacity:
                self._known.clear()
            self._solves += 1
            began = self._context.seconds()
            self._known[key] = self._solve(self._at(decision), start)
            self._leave_time_to_check(self._context.seconds() - began)
        return self._known[key]

    def _leave_time_to_check(self, seconds: float) -> None:
        if seconds > max(2 * self._slowest, 0.1):
            self._slowest = seconds
            self._context.reserve(_CHECK_SOLVES * seconds)

    def _at(self, decision: Floats) -> Program:
        form, upper = self._form, self.program.upper.copy()
        upper[self.program.width :] = form.limit - form.of_linking @ decision
        return replace(self.program, upper=upper)

    def _solve(self, program: Program, start: Floats | None) -> Floats | None:
        if start is not None and not holds(program, self._sizes, start):
            start = None
        if self._quick_credit > 0 or self._solves % 16 == 0:
            finished, start = self._quickly(program, start)
            self._quick_credit = min(max(self._quick_credit, 0) + (1 if finished else -1), 10)
            if finished:
                return None if start is None else self._polished(program, start)
        verdict, response = solve_to_zero_gap(program, self._context, start)
        if verdict is Verdict.UNBOUNDED:
            raise UnboundedFollowerError
        return self._polished(program, response) if verdict is Verdict.OPTIMAL else None

    def _quickly(self, program: Program, best: Floats | None) -> tuple[bool, Floats | None]:
        """Whether a short search finished, and the best response by then."""
        solver, n, stack = self._solver, program.width, [(program.lower, program.upper)]
        cutoff = np.inf if best is None else self._better_than(best)
        for _ in range(_QUICK_NODES):
            if not stack:
                break
            lower, upper = stack.pop()
            solver.set_bounds(lower, upper)
            verdict = solver.solve()
            if verdict not in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
                return False, best
            if verdict is Verdict.INFEASIBLE or solver.highs.objective > cutoff:
                continue
            point = np.clip(solver.highs.values()[:n], lower[:n], upper[:n])
            distance = np.abs(point - point.round()) * program.integer
            if distance[j := distance.argmax()] <= tolerances.INTEGRALITY:
                if not holds(program, self._sizes, point := program.settled(point)):
                    return False, best
                best = point
                cutoff = self._better_than(best)
                continue
            raised, lowered = lower.copy(), upper.copy()
            raised[j], lowered[j] = np.ceil(point[j]), np.floor(point[j])
            children = [(raised, upper), (lower, lowered)]
            stack += children if point[j] % 1 < 0.5 else children[::-1]
        return not stack, best

    def _better_than(self, response: Floats) -> float:
        form = self._form
        return float(form.cost @ response) - max(form.tie(response), 0.99 * form.cost_step)

    def _polished(self, program: Program, response: Floats) -> Floats | None:
        """With the continuous part solved again, to an LP's accuracy."""
        if program.integer.all():
            return response if holds(program, self._sizes, response) else None
        lower, upper, whole = program.lower.copy(), program.upper.copy(), program.integer.nonzero()
        lower[whole] = upper[whole] = response[whole]
        self._solver.set_bounds(lower, upper)
        if self._solver.solve() is not Verdict.OPTIMAL:
            return None
        return program.settled(self._solver.highs.values()[: program.width])
