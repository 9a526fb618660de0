"""The follower oracle: an element of the rational reaction set `P(x)`; Bard (1998), section 5.1.

    P(x) = argmin { d'y : B y <= b - A x, y within its bounds and integer where it must be }

There is one subclass for each kind of follower. Decisions, responses and points are scaled as in
the `StandardForm`. The check uses no oracle, so that it stays independent.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.reformulation.standard_form import StandardForm

_CACHE_BYTES = 64 * 2**20


class Response(NamedTuple):
    """`values` is None unless the verdict is `OPTIMAL`."""

    verdict: Verdict
    values: Floats | None = None


class FollowerOracle(ABC):
    def __init__(self, form: StandardForm, context: Context) -> None:
        self.form, self.context = form, context
        self._known: dict[bytes, Response] = {}
        self._capacity = _CACHE_BYTES // (300 + 8 * (len(form.own) + len(form.linking)))

    @abstractmethod
    def solve(self, decision: Floats, start: Floats | None) -> Response:
        """As `respond`, without the cache."""

    def respond(self, decision: Floats, start: Floats | None = None) -> Response:
        """An optimal response to these linking values. `start` may be a feasible one."""
        if (key := (decision + 0.0).tobytes()) not in self._known:
            if len(self._known) >= self._capacity:
                self._known.clear()
            self._known[key] = self.solve(decision, start)
        return self._known[key]

    def offer(self, point: Floats, context: Context, warm: bool = False) -> Floats | None:
        """Respond to the point's decision, and offer the two if the leader's rows allow them.

        With `warm`, the point's own response is the start.
        """
        form, program = self.form, self.form.program
        point = program.settled(point[: program.width])
        response = self.respond(point[form.linking], point[form.own] if warm else None).values
        if response is not None:
            point[form.own] = response
            if (value := program.objective(point)) < context.objective and program.satisfies(point):
                context.offer(point, value)
        return response

    def complete(self, point: Floats, held: Ints | Mask) -> tuple[Verdict, Floats]:
        """The leader's best bilevel feasible point that agrees with this one where it is `held`.

        The linking variables must be among those. The answer is as that of `solve_to_zero_gap`.
        """
        form = self.form
        verdict, response = self.respond(point[form.linking])
        if response is None:
            return Verdict.INFEASIBLE if verdict is Verdict.UNBOUNDED else verdict, point
        program = form.no_dearer_than(response).fixed(held, point[held])
        return solve_to_zero_gap(program, self.context)


class LPOracle(FollowerOracle):
    """A continuous follower, on an LP that starts from the last basis."""

    def __init__(self, form: StandardForm, context: Context) -> None:
        super().__init__(form, context)
        program, own = form.program, form.own
        lower = np.concatenate([program.lower[own], np.full(len(form.limit), -np.inf)])
        upper = np.concatenate([program.upper[own], form.limit])
        self._program = Program(form.cost, form.of_own, lower, upper, program.integer[own])
        self._solver = LinearSolver(self._program, context)

    def solve(self, decision: Floats, start: Floats | None) -> Response:
        return self._linear(self._at(decision))

    def face(self, least: float) -> Program:
        """The relaxation, tight wherever a multiplier of the last solve is above `least`.

        With `least` at zero, its responses to that decision are the optimal ones.
        """
        form, duals = self.form, self._solver.duals()
        entries = np.concatenate([form.own, form.program.width + form.row])
        duals = duals * np.concatenate([np.ones(len(form.own)), form.sign])
        (lower, upper), low, high = (
            form.program.bounds(),
            entries[duals > least],
            entries[duals < -least],
        )
        upper[low], lower[high] = form.program.lower[low], form.program.upper[high]
        return replace(form.program, lower=lower, upper=upper)

    def _at(self, decision: Floats) -> Program:
        upper = self._program.upper.copy()
        upper[self._program.width :] = self.form.limit - self.form.of_linking @ decision
        return replace(self._program, upper=upper)

    def _linear(self, program: Program) -> Response:
        self._solver.set_bounds(program.lower, program.upper)
        if (verdict := self._solver.solve()) is not Verdict.OPTIMAL:
            return Response(verdict)
        return Response(verdict, program.settled(self._solver.point()))
