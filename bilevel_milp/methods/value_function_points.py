"""The upper bounds of the value-function method, and the cuts that come with them.

Each follower is solved globally at the decision of a rough point. A point whose responses are
optimal but for rounding is offered at once. One that is only within epsilon waits, as it may beat
every bilevel feasible point: an epsilon of `e` moves a smooth follower by about `sqrt(e)`.
"""

import math
from enum import IntEnum, auto
from itertools import chain

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, settled
from bilevel_milp.checks.game import is_game
from bilevel_milp.checks.nonlinear.feasibility import faults_of
from bilevel_milp.checks.nonlinear.global_response import GlobalFollower, Response, global_followers
from bilevel_milp.checks.nonlinear.nonconvex import needs_global_check
from bilevel_milp.checks.nonlinear.recession import without_response
from bilevel_milp.checks.nonlinear.reliance import relies_on_epsilon
from bilevel_milp.checks.point import check_point
from bilevel_milp.engine import Context
from bilevel_milp.engine.nonlinear.system import System
from bilevel_milp.expressions.normal_form import Sum
from bilevel_milp.methods.value_function_responses import Cutter
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.necessary import Relaxation
from bilevel_milp.reformulation.response_cuts import Cut, Precision

_OVERTIME = 0.3  # Seconds past the time limit for a point that waits.


class Finding(IntEnum):
    """What is known of a point's responses, from the best to the worst."""

    OPTIMAL = auto()
    WITHIN_EPSILON = auto()
    AT_AN_EDGE = auto()  # They are optimal only as a better one is infeasible by a hair.
    NOT_OPTIMAL = auto()
    UNDECIDED = auto()


class Judge:
    """Solves the followers at points, offers the points that pass, and keeps the cuts.

    Attributes:
        cuts: All so far.
        changes: How often a cut was added or sharpened.
        unbounded: Columns without a bound in a follower that could not be solved to a proof.
    """

    def __init__(
        self, problem: Problem, rows: Relaxation, epsilon: float, context: Context
    ) -> None:
        self._problem, self._rows, self._epsilon, self._context = problem, rows, epsilon, context
        self._followers = followers = global_followers(problem)
        self._restrictions = [each for follower in followers for each in follower.restrictions()]
        self._cutters = {
            each: [Cutter(part, rows.system) for part in each.parts()]
            for each in followers + self._restrictions
        }
        leads = problem.columns.owner == LEADER
        self.linking = np.array(sorted({j for f in followers for j in f.seen if leads[j]}), int)
        self._responses: dict[tuple[GlobalFollower, bytes], Response] = {}
        self._cut_at: set[tuple[Cutter, bytes]] = set()
        self.cuts: list[Cut] = []
        self.changes, self.unbounded, self._longest = 0, set[int](), 0.0

    def examine(self, point: Floats, system: System, precision: Precision | None) -> Finding:
        """Judge a point that satisfies the rows. Given a `precision`, each follower that can gain
        enough for SCIP to notice gets cuts, which hold within the system's box."""
        answered, finding, is_proved = point.copy(), Finding.OPTIMAL, True
        for follower in self._followers:
            response = self.response(follower, point)
            if response.point is None:
                return Finding.UNDECIDED
            best = follower.with_response(point, response.point)
            answered = follower.with_response(answered, best)
            if response.cost - response.bound > follower.allowance(best, self._epsilon):
                self.unbounded.update(response.unbounded)
                is_proved = False
            finding = max(finding, self._judged(follower, point, response, system, precision))
        if not is_proved:
            return Finding.UNDECIDED
        for each in self._restrictions:
            response = self.response(each, point)
            found = response._replace(bound=response.cost)  # Its proof is not required.
            finding = max(finding, self._judged(each, point, found, system, precision))
            if (better := self.response(each, answered).point) is not None:
                answered = each.with_response(answered, better)
        if not is_game(self._problem):
            self._offer(answered)
        if finding is not Finding.NOT_OPTIMAL and self._edges(point):
            self._sharpen(point)
            return Finding.AT_AN_EDGE
        if finding is Finding.OPTIMAL:
            self._offer(point)
        return finding

    def _judged(
        self,
        follower: GlobalFollower,
        point: Floats,
        response: Response,
        system: System,
        precision: Precision | None,
    ) -> Finding:
        """How the point's response compares with the best one, which gives the cuts."""
        if response.point is None:
            return Finding.OPTIMAL
        best, cost = follower.with_response(point, response.point), follower.cost.at(point)
        if precision:
            self._cut(follower, point, best, system, precision)
        if not cost - response.bound <= follower.allowance(best, self._epsilon):
            return Finding.NOT_OPTIMAL
        gains = cost - response.cost > follower.rounding(point)
        return Finding.WITHIN_EPSILON if gains else Finding.OPTIMAL

    def response(self, follower: GlobalFollower, point: Floats) -> Response:
        """The follower's best response to the point. It is solved once for each decision."""
        context, key = self._context, (follower, point[follower.seen].tobytes())
        if key not in self._responses:
            started = context.seconds()
            known = (
                each.point for (whose, _), each in self._responses.items() if whose is follower
            )
            starts = [each for each in known if each is not None]
            self._responses[key] = follower.respond(point, self._epsilon, context, starts)
            if (seconds := context.seconds() - started) > self._longest:
                context.reserve(2 * (seconds - self._longest))  # The check solves it again.
                self._longest = seconds
        return self._responses[key]

    def learn_from(self, point: Floats, system: System) -> None:
        """Add the cuts of the responses at a bilevel feasible point."""
        for cutter in chain(*self._cutters.values()):
            self.cuts += cutter.cuts(point, point, system, self._context)

    def excesses(self, point: Floats) -> list[Sum]:
        """For each follower, by how much its cost exceeds the least at the point's decision."""
        costs = ((each, self.response(each, point).cost) for each in self._followers)
        return [each.cost - least - each.noise(point) for each, least in costs]

    def accept(self, rough: Floats, least: float, most: float) -> bool:
        """Offer a point that may be only within epsilon, if its objective is in this range and
        it passes the check, but not if it owes its objective to the width of epsilon."""
        columns = self._problem.columns
        point = settled(rough[: len(columns)], columns.lower, columns.upper, columns.integer)
        value = self._rows.system.objective.at(point)
        if not least <= value < min(most, self._context.objective) or self._edges(point):
            return False
        context = self._context.overtime(_OVERTIME).child(epsilon=self._epsilon)
        for follower in self._followers:
            best = self.response(follower, point).point
            if best is not None and relies_on_epsilon(
                self._problem, follower, point, best, context
            ):
                return False
        return self._passes(point) and self._context.offer(point, value)

    def _cut(
        self,
        follower: GlobalFollower,
        point: Floats,
        best: Floats,
        system: System,
        precision: Precision,
    ) -> None:
        """Each part of the follower that can gain gets cuts of its own, once for a point."""
        for cutter in self._cutters[follower]:
            part, key = cutter.part, (cutter, point.round(12).tobytes())
            gain = part.cost.at(point) - part.cost.at(best)
            if not gain > precision.resolution(part.size(best)) or key in self._cut_at:
                continue
            self._cut_at.add(key)
            is_jump = gain > part.allowance(best, self._epsilon)
            cuts = cutter.cuts(point, best, system, self._context)
            if cuts[-1].touching(point, tolerances.TIGHT):  # The point would get through.
                if not (is_jump and cuts[-1].sharpen(point)):
                    continue
                self._sharpen(point)
            self.cuts += cuts
            self.changes += 1

    def _sharpen(self, point: Floats) -> None:
        self.changes += sum(cut.sharpen(point) for cut in self._edges(point))

    def _edges(self, point: Floats) -> list[Cut]:
        return [c for c in self.cuts if c.is_barely_escaped(point, self._epsilon * c.size)]

    def _offer(self, point: Floats) -> None:
        value = self._rows.system.objective.at(point)
        is_better = -math.inf < value < self._context.objective
        if (
            is_better
            and self._rows.holds(point)
            and not (self._edges(point) or faults_of(self._problem, point))
            and self._is_response(point)
        ):
            self._context.offer(point, value)

    def _is_response(self, point: Floats) -> bool:
        """A least cost is not enough: it may not be attained, and the check of a convex follower
        also asks where the response is."""
        if needs_global_check(self._problem):
            return not without_response(self._problem, point, self._context)
        return self._passes(point)

    def _passes(self, point: Floats) -> bool:
        context = self._context.overtime(_OVERTIME).child(epsilon=self._epsilon)
        return bool(check_point(self._problem, point, context).check.feasible)
