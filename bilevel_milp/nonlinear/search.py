"""Solve the KKT conditions on SCIP, and believe it only as far as there is reason to."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.claim import Checked, claim
from bilevel_milp.engine.context import Context
from bilevel_milp.methods.base import Outcome
from bilevel_milp.nonlinear.conditioning import conditioned
from bilevel_milp.nonlinear.conditions import Row, System, conditions
from bilevel_milp.nonlinear.curvature import interval
from bilevel_milp.nonlinear.functions import Function, jacobian
from bilevel_milp.nonlinear.judge import check_point
from bilevel_milp.nonlinear.polish import polish
from bilevel_milp.nonlinear.premises import Premises
from bilevel_milp.nonlinear.problem import NonlinearProblem
from bilevel_milp.nonlinear.scip import Answer, minimise
from bilevel_milp.result import Status, Termination

_OVERTIME = 0.5  # Seconds past the time limit for polishing and checking a point.
_TOLERANCE, _TIGHT = tolerances.CHECK / 10, tolerances.LP_FEASIBILITY
_BOX, _FEW_NODES = 1e4, 300
_BELOW = 1e-3  # How far under a bound to look for a point that refutes it, as a share of it.
_NARROW = 1e-4  # A relative gap that the first tolerance alone can explain.
_HUGE = 1e12  # SCIP takes 1e15 for huge and 1e20 for infinite, and its products get there first.
_FINISHED = ("optimal", "gaplimit", "infeasible")
_ENDLESS = ("unbounded", "inforunbd")


class Search:
    """`best` is the best point that passed the check; `rejection` says why a better one did not."""

    def __init__(self, problem: NonlinearProblem, premises: Premises, context: Context) -> None:
        self._problem, self._premises, self._context = problem, premises, context
        self._system = conditions(conditioned(problem))[0]
        self.best: Checked | None = None
        self.rejection = ""

    def run(self) -> Outcome:
        context, system = self._context, self._system
        # SCIP can lose its way where variables have no bounds, as multipliers have not. Points
        # from within a box give it a start, and refute a bound that is wrong.
        if not np.isfinite([system.lower, system.upper]).all():
            seconds = min(max(context.seconds_left(), 0.0) / 4, _HUGE)
            brief = {"limits/totalnodes": _FEW_NODES, "limits/time": seconds}
            self._solve(_boxed(system), _TOLERANCE, brief)
        answer = self._solve(system, _TOLERANCE, {})
        endless = self._may_be_unbounded(answer)
        bound = -math.inf if endless else self._claim(answer.bound)[1]
        narrow = context.objective - bound <= _NARROW * max(abs(bound), 1.0) < math.inf
        if narrow and answer.status in _FINISHED and not self._is_settled(bound):
            # SCIP errs more often at this tolerance, so it only closes what the first one left.
            answer = self._solve(system, _TIGHT, {})
            bound = max(bound, self._claim(answer.bound)[1])
        context.prove(self._claim(bound)[1])

        note = self._premises.caveat()
        if endless:
            termination = Termination.COMPLETED
            note += (
                " No bound was confirmed, and the problem may be unbounded: bound its variables."
            )
        elif self._is_settled(bound):
            termination = Termination.COMPLETED
        elif context.must_stop() or answer.status == "timelimit":
            termination = context.reason()
        elif (
            not self.rejection
            and math.isfinite(context.objective - bound)
            and answer.status in _FINISHED
        ):
            termination = Termination.SOLVER_LIMIT
            note += " SCIP's tolerances leave this gap, as they do where a follower is flat."
        elif answer.status in (*_FINISHED, "error"):
            termination = Termination.NUMERICAL_TROUBLE
        else:
            termination = Termination.SOLVER_LIMIT
        return Outcome(termination, note.strip(), sos_sets=len(system.pairs))

    def _may_be_unbounded(self, answer: Answer) -> bool:
        """SCIP calls some unbounded problems infeasible or solved, so ask it in another way."""
        system, bound = self._system, answer.bound
        if answer.status in _ENDLESS or any(np.abs(p).max() > _HUGE for p in answer.points[:1]):
            return True
        if bound == -math.inf or interval(system.objective.expression)[0] > -math.inf:
            return False
        if bound < -_HUGE:
            return True
        level = bound if bound == math.inf else bound - _BELOW * max(abs(bound), 1.0)
        rows = [*system.rows, Row(system.objective, -math.inf, level)]
        brief = {} if bound == math.inf else {"limits/totalnodes": _FEW_NODES}
        other = self._solve(replace(system, objective=Function(0.0), rows=rows), _TOLERANCE, brief)
        return bool(other.points) or (bound == math.inf and other.status != "infeasible")

    def _solve(self, system: System, tolerance: float, options: dict[str, Any]) -> Answer:
        settings = self._context.settings
        gaps = {"limits/gap": settings.rel_gap / 4, "limits/absgap": settings.abs_gap / 4}
        every = {"numerics/feastol": tolerance, **gaps, **options, **settings.solver_options}
        answer = minimise(system, self._context, every, self._consider)
        for point in answer.points:
            self._consider(point)
        return answer

    def _consider(self, found: Floats) -> None:
        """Polish a point of SCIP's, and keep it if it is the best so far and passes the check."""
        problem, context = self._problem, self._context
        overtime, size = context.overtime(_OVERTIME), len(problem.outline.columns)
        late = context.seconds_left() < -_OVERTIME and not context.interrupted
        if late or np.abs(found).max() > _HUGE or problem.leader.at(found) >= context.objective:
            return
        polished = polish(self._system, found, overtime)
        if polished is None:
            self.rejection = self.rejection or "A point of SCIP's could not be made exact."
            return
        point = polished[:size]
        if (objective := problem.leader.at(point)) < context.objective:
            checked = Checked(point, *check_point(problem, self._premises, point, overtime))
            if checked.check.feasible:
                self.best, self.rejection = checked, ""
                context.offer(point, objective)
            else:
                self.rejection = f"A point did not pass the check ({checked.check.message})"

    def _claim(self, bound: float) -> tuple[Status, float]:
        terms = 0.0
        if self.best is not None:
            point = self.best.point
            terms = float((abs(jacobian([self._problem.leader], point)) @ np.abs(point))[0])
        return claim(self._context.objective, bound, terms, self._context.settings)

    def _is_settled(self, bound: float) -> bool:
        return self._claim(bound)[0] in (Status.OPTIMAL, Status.INFEASIBLE)


def _boxed(system: System) -> System:
    centre = np.clip(0.0, system.lower, system.upper)
    lower = np.where(np.isfinite(system.lower), system.lower, centre - _BOX)
    upper = np.where(np.isfinite(system.upper), system.upper, centre + _BOX)
    return replace(system, lower=lower, upper=upper)
