"""The value-function method for nonconvex followers; Mitsos, Lemonidis and Barton.

The lower bounding problem minimises `F(x, y)` over all rows, the Fritz John conditions, and a cut
for each response found so far. At its decision each follower is solved globally. That gives a
bilevel feasible point, and a cut that rules out the lower bounding problem's own point.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import claim
from bilevel_milp.engine import Context, Halt, Settings, Verdict
from bilevel_milp.engine.nonlinear.global_minimum import BELOW, Minimum
from bilevel_milp.engine.scip import require_scip
from bilevel_milp.errors import UnsupportedError, listing
from bilevel_milp.features import KKT_FEATURES, Feature
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.methods.value_function_bounds import FIRST_NODES, LowerBounding, has_ray
from bilevel_milp.methods.value_function_points import Finding, Judge
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.assumptions import require_real_powers
from bilevel_milp.reformulation.necessary import Relaxation
from bilevel_milp.reformulation.response_cuts import Precision
from bilevel_milp.result import Status, Termination

_MANY_NODES = 30_000
_REFINEMENTS = 12  # Rounds that look for an exact point once one within epsilon is in hand.
_SAME = 1e-5  # Newton's method has stayed at SCIP's point if it has moved no more.
_CLOSE = (Finding.OPTIMAL, Finding.WITHIN_EPSILON)
_PRECISIONS = (
    Precision(tolerances.CHECK / 10),
    Precision(tolerances.LP_FEASIBILITY),
    Precision(tolerances.LP_FEASIBILITY, zoom=1e3),
)
_INSIDE = Precision(tolerances.LP_FEASIBILITY, margin=tolerances.MARGIN)
"""A restriction, which gives a point beside an optimum that is not attained."""
_NOT_ATTAINED = "The optimum may not be attained: at the bound a better response becomes feasible."


@dataclass(frozen=True)
class ValueFunction(Method):
    """Bound the followers' value functions by their responses, with each solved globally on SCIP.

    It takes followers that are nonconvex or have integer variables, under any leader.

    Attributes:
        epsilon: The returned response costs its follower at most this much more than an optimal
            one, as a share of that cost if it is above 1. The bound holds for optimal responses.
    """

    epsilon: float = tolerances.CHECK

    name = "value_function"
    source = "Mitsos, Lemonidis and Barton"
    exact = True
    accepts = KKT_FEATURES - {Feature.DUALS, Feature.COMPLEMENTARITY} | {
        Feature.INTEGER_FOLLOWER,
        Feature.NONCONVEX_FOLLOWER,
        Feature.NONLINEAR,
    }
    on_highs = False

    def __post_init__(self) -> None:
        Settings(epsilon=self.epsilon)  # It raises for a value that is out of range.

    def refusal(self, problem: Problem) -> str | None:
        return "a follower that breaks its ties" if problem.tie_breaks else super().refusal(problem)

    def run(self, problem: Problem, context: Context) -> Outcome:
        require_scip("a follower that must be solved globally")
        require_real_powers(problem)
        return ValueFunctionSearch(problem, float(self.epsilon), context).run()


class ValueFunctionSearch:
    """Rounds go on while they bring a cut. Then they get more nodes, or a finer precision."""

    def __init__(self, problem: Problem, epsilon: float, context: Context) -> None:
        self._problem, self._context, self._epsilon = problem, context, epsilon
        self._lower = lower = LowerBounding(problem, context)
        self._judge = Judge(problem, lower.rows, epsilon, context)
        self._relaxation, self._nodes, self._stage = lower.rows, FIRST_NODES, 0
        self._close: list[tuple[Floats, Relaxation]] = []  # Its optima that were within epsilon.
        self._is_at_edge = False

    def run(self, rounds: float = math.inf) -> Outcome:
        """Go on for at most so many rounds, starting with the responses of the incumbent."""
        context, outcome = self._context, None
        with suppress(Halt):
            if context.incumbent is not None:
                point = context.incumbent[: len(self._problem.columns)]
                self._judge.learn_from(point, self._lower.known)
            while rounds > 0 and (outcome := self._round()) is None:
                rounds -= 1
        self._accept_close_point()
        if self.is_settled():
            outcome = Outcome(Termination.COMPLETED)
        return replace(outcome or Outcome(context.reason(), self._advice()), epsilon=self._epsilon)

    @property
    def _precision(self) -> Precision:
        return _INSIDE if self._is_at_edge else _PRECISIONS[self._stage]

    def _round(self) -> Outcome | None:
        """Solve the lower bounding problem, and judge its point. None if the search goes on."""
        context, judge, lower = self._context, self._judge, self._lower
        changes, before, is_first = judge.changes, context.bound, not judge.cuts
        found = lower.solve(self._relaxation, judge.cuts, self._precision, self._nodes)
        finding = self._examine(found)
        may_end = found.bound >= context.cutoff or finding in _CLOSE
        if may_end and (other := lower.refutation(found.bound)):
            found, finding = other, self._examine(other)
        is_believed = self._is_at_edge or self._believe(
            found.bound - lower.allowance(found, judge.cuts, judge.linking)
        )
        if self.is_settled():
            return Outcome(Termination.COMPLETED)
        context.keep_time()
        is_close, is_new = finding in _CLOSE, judge.changes > changes
        if is_close and found.is_finished:
            self._close.append((found.points[0], self._relaxation))
        if found.bound == -math.inf and self._prove_unbounded():
            return Outcome(Termination.COMPLETED)
        if finding is Finding.UNDECIDED and judge.unbounded and context.objective == math.inf:
            self._require_bounds(is_stuck=not is_new)
        if self._changes_course(is_new, is_first or context.bound <= before, is_believed):
            return None
        if len(self._close) > _REFINEMENTS and self._accept_close_point():
            return Outcome(Termination.COMPLETED)
        if is_new and not (is_close and self._is_at_edge):
            return None
        return self._after_proof(found, finding) if found.is_finished else self._after_limit(found)

    def _changes_course(self, is_new: bool, is_slow: bool, is_believed: bool) -> bool:
        """The Fritz John conditions are added once cuts alone are slow, and dropped for good if
        a bound from them is refuted. A margin needs a tolerance below it."""
        lower = self._lower
        if not self._stage and any(e.width for cut in self._judge.cuts for e in cut.escapes):
            self._stage = 1
        elif self._relaxation is not lower.stationary and (is_slow or not is_new):
            self._relaxation = lower.stationary
        elif self._relaxation is not lower.rows and not is_believed:
            self._relaxation = lower.stationary = lower.rows
        else:
            return False
        return True

    def _after_limit(self, found: Minimum) -> Outcome | None:
        """A round has brought no cut, and its search was not finished."""
        if self._accept_close_point():
            return Outcome(Termination.COMPLETED)
        if any("limits/" in str(name) for name in self._context.settings.solver_options):
            return Outcome(Termination.SOLVER_LIMIT)
        is_long, advice = self._nodes > _MANY_NODES, self._advice()
        if found.verdict is Verdict.UNBOUNDED or (is_long and advice):
            return Outcome(Termination.SOLVER_LIMIT, f"No bound closes the gap. {advice}")
        if is_long and (found.verdict is Verdict.FAILED or found.doubt):
            return _trouble(found)
        self._relaxation, self._nodes = self._lower.rows, 4 * self._nodes
        return None

    def _after_proof(self, found: Minimum, finding: Finding) -> Outcome | None:
        """A round has brought no cut, and its optimum leaves a gap."""
        if self._is_at_edge:
            return Outcome(Termination.COMPLETED, _NOT_ATTAINED)
        if finding is Finding.AT_AN_EDGE:
            self._is_at_edge = True
        elif self._stage + 1 < len(_PRECISIONS) and not found.doubt:
            self._stage += 1
        else:
            self._close += [(point, self._relaxation) for point in found.points[:1]]
            return _trouble(found, self._advice())
        return None

    def _examine(self, found: Minimum) -> Finding:
        """Judge the best point, once it is exact, and complete its decision."""
        context, judge, lower = self._context, self._judge, self._lower
        finding, width = Finding.UNDECIDED, len(self._problem.columns)
        if not found.points or found.bound >= context.cutoff:
            return finding
        for relaxation in dict.fromkeys((self._relaxation, lower.rows)):
            if (exact := relaxation.exact(found.points[0], context)) is not None:
                finding = judge.examine(point := exact[:width], lower.known, self._precision)
                if finding is Finding.NOT_OPTIMAL:
                    excesses = judge.excesses(point)
                    for other in lower.completions(point, judge.linking, excesses):
                        judge.examine(other, lower.known, None)
                if np.allclose(point, found.points[0][:width], _SAME, _SAME):
                    break
        return finding

    def _believe(self, bound: float) -> bool:
        """Unless the incumbent refutes it. Being inexact, that may be a little below it."""
        objective = self._context.objective
        if bound - objective > BELOW * max(abs(objective), 1.0):
            return False
        self._context.believe(min(bound, objective))
        return True

    def _accept_close_point(self) -> bool:
        """Take a point within epsilon if it closes the gap, or if there is no other."""
        context = self._context
        gap = context.settings.allowed_gap(context.bound) if context.bound > -math.inf else 0.0
        for rough, relaxation in reversed(self._close[-_REFINEMENTS:]):
            exact = (each.exact(rough, context) for each in (relaxation, self._lower.rows))
            for point in chain(exact, [rough]):
                if self.is_settled():
                    return True
                most = context.bound + gap if context.objective < math.inf else math.inf
                if point is not None:
                    self._judge.accept(point, context.bound - gap, most)
        return self.is_settled()

    def _prove_unbounded(self) -> bool:
        point, problem = self._context.incumbent, self._problem
        if point is None or not has_ray(problem, point, self._judge.linking, self._context):
            return False
        return self._context.offer(point, -math.inf)

    def is_settled(self) -> bool:
        context = self._context
        status, _ = claim(context.objective, context.bound, self._lower.terms(), context.settings)
        return status not in (Status.FEASIBLE, Status.UNKNOWN)

    def _require_bounds(self, is_stuck: bool) -> None:
        if is_stuck or len(self._judge.cuts) > _REFINEMENTS:
            raise UnsupportedError(
                "A follower that is not proved convex must be solved globally, and that failed. "
                f"{self._advice()}"
            )

    def _advice(self) -> str:
        columns = sorted(self._judge.unbounded) or self._lower.without_bounds()
        names = listing(self._problem.columns.names[j] for j in columns)
        return names and f"Give bounds to {names}."


def _trouble(found: Minimum, advice: str = "") -> Outcome:
    if found.doubt:
        note = f"SCIP's bound does not count, as the model has {found.doubt}."
        return Outcome(Termination.NUMERICAL_TROUBLE, note)
    if found.verdict is Verdict.FAILED:
        return Outcome(Termination.NUMERICAL_TROUBLE)
    return Outcome(
        Termination.SOLVER_LIMIT, f"No further response raises the bound. {advice}".strip()
    )
