"""Nonlinear KKT conditions with SOS1 sets, solved by SCIP's spatial branch and bound.

It minimises `F(x, y)` over them. Each point of SCIP's is made exact and checked, and its bound is
believed only as far as further solves fail to refute it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import Checked, check_point, claim
from bilevel_milp.engine import Context, Verdict, reduce
from bilevel_milp.engine.mip import SolverClaim
from bilevel_milp.engine.newton import newton
from bilevel_milp.engine.program import NonlinearProgram, NonlinearRow
from bilevel_milp.engine.scip import minimise, require_scip
from bilevel_milp.errors import listing
from bilevel_milp.expressions.curvature import interval
from bilevel_milp.expressions.functions import Function, jacobian
from bilevel_milp.features import KKT_FEATURES, Feature
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.presolve.conditioning import Conditioning
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.assumptions import require_convex
from bilevel_milp.reformulation.nonlinear_kkt import NonlinearKKTConditions
from bilevel_milp.reformulation.single_level import beyond_highs
from bilevel_milp.result import Status, Termination

_OVERTIME = 0.5  # Seconds past the time limit for polishing and checking a point.
_TOLERANCE, _TIGHT = tolerances.CHECK / 10, tolerances.LP_FEASIBILITY
_BOX, _FEW_NODES = 1e4, 300
_BELOW = 1e-3  # How far under a bound to look for a point that refutes it, as a share of it.
_NARROW = 1e-4  # A relative gap that the first tolerance alone can explain.
_HUGE = 1e12  # SCIP takes 1e15 for huge and 1e20 for infinite, and its products get there first.
_FINISHED = (Verdict.OPTIMAL, Verdict.INFEASIBLE)


@dataclass(frozen=True)
class SpatialSOS1(Method):
    """What `SOS1(solver="scip")` and "auto" become where HiGHS cannot take a term."""

    name = "sos1"
    exact = True
    accepts = KKT_FEATURES | {Feature.NONLINEAR}
    on_highs = False
    label = "sos1(solver=scip)"

    def run(self, problem: Problem, context: Context) -> Outcome:
        assumptions = require_convex(problem, context)
        require_scip(str(beyond_highs(problem, context)))
        if assumptions.assumed:
            context.notes.append(f"Convexity was assumed for {listing(assumptions.assumed)}.")
        context.notes.append(assumptions.caveat())
        system, context = reduce(problem, context, Conditioning(), NonlinearKKTConditions())
        return _Search(problem, system, context).run()


@dataclass(eq=False)
class _Search:
    """`best` is the best point that passed the check; `rejection` says why a better one did not."""

    _problem: Problem
    _system: NonlinearProgram
    _context: Context
    best: Checked | None = None
    rejection: str = ""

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
        if narrow and answer.verdict in _FINISHED and not self._is_settled(bound):
            # SCIP errs more often at this tolerance, so it only closes what the first one left.
            answer = self._solve(system, _TIGHT, {})
            bound = max(bound, self._claim(answer.bound)[1])
        context.prove(self._claim(bound)[1])

        termination, note = answer.termination(context), ""
        if endless:
            termination = Termination.COMPLETED
            note = "No bound was confirmed, and the problem may be unbounded: bound its variables."
        elif self._is_settled(bound):
            termination = Termination.COMPLETED
        elif context.must_stop():
            termination = context.reason()
        elif answer.verdict in _FINISHED:
            termination = Termination.NUMERICAL_TROUBLE
            if not self.rejection and math.isfinite(context.objective - bound):
                termination = Termination.SOLVER_LIMIT
                note = "SCIP's tolerances leave this gap, as they do where a follower is flat."
        outcome = Outcome(termination, note, sos_sets=len(system.pairs))
        return replace(outcome, checked=self.best, rejection=self.rejection)

    def _may_be_unbounded(self, answer: SolverClaim) -> bool:
        """SCIP calls some unbounded problems infeasible or solved, so ask it in another way."""
        system, bound = self._system, answer.bound
        huge = any(np.abs(point).max() > _HUGE for point in answer.points[:1])
        if huge or answer.verdict is Verdict.UNBOUNDED:
            return True
        if bound == -math.inf or interval(system.objective.expression)[0] > -math.inf:
            return False
        if bound < -_HUGE:
            return True
        level = bound if bound == math.inf else bound - _BELOW * max(abs(bound), 1.0)
        rows = [*system.rows, NonlinearRow(system.objective, -math.inf, level)]
        brief = {} if bound == math.inf else {"limits/totalnodes": _FEW_NODES}
        other = self._solve(replace(system, objective=Function(0.0), rows=rows), _TOLERANCE, brief)
        return bool(other.points) or (bound == math.inf and other.verdict is not Verdict.INFEASIBLE)

    def _solve(
        self, system: NonlinearProgram, tolerance: float, options: dict[str, Any]
    ) -> SolverClaim:
        settings = self._context.settings
        gaps = {"limits/gap": settings.rel_gap / 4, "limits/absgap": settings.abs_gap / 4}
        every = {"numerics/feastol": tolerance, **gaps, **options, **settings.solver_options}
        answer = minimise(system, self._context, every, self._consider)
        for point in answer.points:
            self._consider(point)
        return answer

    def _consider(self, found: Floats) -> None:
        """Polish a point of SCIP's, and keep it if it is the best so far and passes the check."""
        problem, context, leader = self._problem, self._context, self._system.objective
        overtime, size = context.overtime(_OVERTIME), len(problem.columns)
        late = context.seconds_left() < -_OVERTIME and not context.interrupted
        if late or np.abs(found).max() > _HUGE or leader.at(found) >= context.objective:
            return
        polished = newton(self._system, found, overtime)
        if polished is None:
            self.rejection = self.rejection or "A point of SCIP's could not be made exact."
            return
        point = polished[:size]
        if (objective := leader.at(point)) < context.objective:
            checked = check_point(problem, point, overtime)
            if checked.check.feasible:
                self.best, self.rejection = checked, ""
                context.offer(point, objective)
            else:
                self.rejection = f"A point did not pass the check ({checked.check.message})"

    def _claim(self, bound: float) -> tuple[Status, float]:
        terms = 0.0
        if self.best is not None:
            point = self.best.point
            terms = float((abs(jacobian([self._system.objective], point)) @ np.abs(point))[0])
        return claim(self._context.objective, bound, terms, self._context.settings)

    def _is_settled(self, bound: float) -> bool:
        return self._claim(bound)[0] in (Status.OPTIMAL, Status.INFEASIBLE)


def _boxed(system: NonlinearProgram) -> NonlinearProgram:
    centre = np.clip(0.0, system.lower, system.upper)
    lower = np.where(np.isfinite(system.lower), system.lower, centre - _BOX)
    upper = np.where(np.isfinite(system.upper), system.upper, centre + _BOX)
    return replace(system, lower=lower, upper=upper)
