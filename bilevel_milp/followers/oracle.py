"""The follower oracle: an element of the rational reaction set `P(x)`; Bard (1998), section 5.1.

    P(x) = argmin { d'y : B y <= b - A x, y within its bounds and integer where it must be }

There is one subclass for each kind of follower. Decisions, responses and points are scaled as in
the `StandardForm`. The check uses no oracle, so that it stays independent.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.milp import completed, solve_to_zero_gap
from bilevel_milp.followers.known import KnownResponses
from bilevel_milp.followers.merged import MergedLP
from bilevel_milp.followers.repair import Repair
from bilevel_milp.reformulation.standard_form import StandardForm


class Response(NamedTuple):
    """`values` is None unless the verdict is `OPTIMAL`."""

    verdict: Verdict
    values: Floats | None = None


class FollowerOracle(ABC):
    def __init__(self, form: StandardForm, context: Context, is_milp: bool = False) -> None:
        self.form, self.context = form, context
        self._known = KnownResponses[Response](len(form.own) + len(form.linking), context, is_milp)

    @abstractmethod
    def solve(self, decision: Floats, start: Floats | None) -> Response:
        """As `respond`, without the cache."""

    def respond(self, decision: Floats, start: Floats | None = None) -> Response:
        """An optimal response to these linking values. `start` may be a feasible one."""
        return self._known.at(decision, lambda: self.solve(decision, start))

    def respond_afresh(self, decision: Floats) -> Response:
        """The same for a decision that comes only once, so that nothing is kept."""
        return self._known.timed(lambda: self.solve(decision, None))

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

    def answer(self, point: Floats) -> Floats | None:
        """Offer and return the bilevel feasible point that a MIP solver's point leads to, if any.

        It has the same decision, and keeps its response if that is optimal.
        """
        form, program, context = self.form, self.form.program, self.context
        if context.must_stop() or (exact := completed(self._relaxation, program, point)) is None:
            return None
        exact = program.settled(exact)
        if (response := self.respond(exact[form.linking], exact[form.own]).values) is None:
            return None
        if form.cost @ exact[form.own] > form.cost @ response + form.tie(response):
            exact[form.own] = response
        if not program.satisfies(exact):
            return None
        context.offer(exact, program.objective(exact))
        return exact

    @cached_property
    def _relaxation(self) -> LinearSolver:
        return LinearSolver(self.form.program, self.context)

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
        self._lp, self._decision = MergedLP(form), np.zeros(len(form.linking))
        self._solver = LinearSolver(self._lp.program, context)

    def solve(self, decision: Floats, start: Floats | None) -> Response:
        self._decision = decision
        self._solver.set_bounds(*self._lp.bounds(decision))
        if (verdict := self._solver.solve()) is not Verdict.OPTIMAL:
            return Response(verdict)
        return Response(verdict, self._solver.point() + 0.0)

    def face(self, least: float) -> Program:
        """The relaxation, tight wherever a multiplier of the last solve is above `least`.

        With `least` at zero, its responses to that decision are the optimal ones.
        """
        solver = self._solver
        duals, values = solver.duals(), solver.values()
        at_lower = (duals > least) & (values <= solver.lower + tolerances.ZERO)
        at_upper = (duals < -least) & (values >= solver.upper - tolerances.ZERO)
        return self._lp.face(self._decision, at_lower, at_upper)

    def ceilings(self, decisions: Floats, affordable: float) -> Floats:
        """At most what the follower pays at each of these, which are near the last decision.

        They are repaired from a response that costs no more than is `affordable`, or is optimal.
        """
        return self._repair.costs(self._solver, affordable, *self._lp.bounds(decisions.T))

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self._lp.program, self.context)
