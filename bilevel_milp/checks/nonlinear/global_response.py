"""A follower's globally optimal response, `argmin f(x, .)`, where it may be nonconvex or integer.

SCIP gives a bound and rough points. Newton's method makes a point feasible, and then stationary.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.nonlinear.responses import stationary_near
from bilevel_milp.engine import Context, Halt
from bilevel_milp.engine.newton import newton
from bilevel_milp.engine.nonlinear.global_minimum import FEW_NODES, global_minimum, inexact
from bilevel_milp.engine.nonlinear.propagation import implied_box
from bilevel_milp.engine.nonlinear.system import System
from bilevel_milp.engine.program import NonlinearProgram, NonlinearRow
from bilevel_milp.expressions.intervals import Box, magnitude, range_of
from bilevel_milp.expressions.normal_form import Sum, column, inside, normal, replaced, total
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import LEADER, Problem, columns_of, integer_followers, reassigned, rows_of
from bilevel_milp.reformulation.assumptions import unproved_convex
from bilevel_milp.reformulation.necessary import smooth_part
from bilevel_milp.reformulation.nonlinear_kkt import own_rows

_LIKE = 1e3  # Costs within this ratio are of like size.
_NODES = 100_000
_NODES_UNBOUNDED = 2_000  # Without bounds, a search that is not over by then seldom ends.


class Response(NamedTuple):
    """`point` has the best response found, if there is one, and none costs less than `bound`.

    `unbounded` has the follower's columns whose lack of a bound may have left a gap.
    """

    point: Floats | None
    cost: float
    bound: float
    unbounded: tuple[int, ...] = ()


class GlobalFollower:
    """One follower, with all that it does not own held at a point.

    Attributes:
        own: Its columns.
        cost: Its objective without the terms that it cannot change.
        rows: Its rows that hold one of its columns.
        seen: The other columns in those and in the cost.
    """

    def __init__(self, problem: Problem, k: int, own: frozenset[int] | None = None) -> None:
        """Given `own`, it is only the part of the follower that has these columns."""
        self.name, self.own = problem.followers[k].name, own or columns_of(problem, k)
        self._problem, self._k, rows = problem, k, own_rows(problem)
        self._moves = np.isin(np.arange(len(problem.columns)), list(self.own))
        self._objective = expressions_of(problem).followers[k]
        self.cost = total(_own_terms(normal(self._objective), self.own))
        self.rows = [rows[i] for i in rows_of(problem, k) if rows[i].function.columns & self.own]
        used = self.cost.columns.union(*(row.function.columns for row in self.rows))
        self.seen = sorted(used - self.own)

    def parts(self) -> list["GlobalFollower"]:
        """The independent problems that it falls into, such as one for each hour."""
        groups = scipy.cluster.hierarchy.DisjointSet(sorted(self.own))
        used = [Sum((term,)).columns for term in self.cost.terms]
        binding = (row for row in self.rows if not self._always_holds(row))
        for columns in used + [row.function.columns for row in binding]:
            for i, j in pairwise(columns & self.own):
                groups.merge(i, j)
        return [GlobalFollower(self._problem, self._k, frozenset(g)) for g in groups.subsets()]

    def by_scale(self) -> list["GlobalFollower"]:
        """Its parts, joined where their costs are of like size. Each group gets its own epsilon,
        so that a large cost does not hide what an unrelated part can gain."""
        sizes = {part.own: part._scale(part.own) for part in self.parts()}
        least, groups = min(sizes.values(), default=1.0), defaultdict[int, set[int]](set)
        for own, size in sizes.items():
            groups[int(math.log(size / least, _LIKE))] |= own
        if len(groups) < 2:
            return [self]
        return [GlobalFollower(self._problem, self._k, frozenset(g)) for g in groups.values()]

    def restrictions(self) -> Iterator["GlobalFollower"]:
        """What is left when the columns with by far the largest costs are held, again and again.
        An optimal response is optimal in each, and each has an epsilon of its own size."""
        sizes = {j: self._scale(frozenset({j})) for j in self.own}
        most = max(sizes.values(), default=1.0)
        small = frozenset(j for j, size in sizes.items() if size < most / _LIKE)
        if small & self.cost.columns:
            problem, columns = self._problem, self._problem.columns
            owner = columns.owner.copy()
            owner[list(columns_of(problem, self._k) - small)] = LEADER
            held = replace(columns, owner=owner)
            problem = replace(problem, columns=held, expressions=expressions_of(problem))
            yield (rest := GlobalFollower(problem, self._k))
            yield from rest.restrictions()

    def _scale(self, columns: frozenset[int]) -> float:
        """That of the largest term with one of these columns, and at least 1."""
        return max([1.0, *(size for used, size in self._term_scales if used & columns)])

    @cached_property
    def _term_scales(self) -> list[tuple[frozenset[int], float]]:
        """Each term's columns, and the most that it can be, or its weight if it has no limit."""
        terms = ((Sum((term,)), abs(term[1])) for term in self.cost.terms)
        sizes = ((t.columns, magnitude(range_of(t, self._box)), weight) for t, weight in terms)
        return [(used, most if most < tolerances.INFINITE else w) for used, most, w in sizes]

    def _always_holds(self, row: NonlinearRow) -> bool:
        low, high = range_of(normal(row.function), self._box)
        return row.lower <= low and high <= row.upper

    @cached_property
    def _box(self) -> Box:
        columns = self._problem.columns
        return list(zip(columns.lower.tolist(), columns.upper.tolist(), strict=True))

    @cached_property
    def _convex(self) -> Problem | None:
        """The problem with this follower alone, if its KKT points are proved to be responses."""
        if integer_followers(self._problem) or unproved_convex(self._problem):
            return None
        return self._alone(self._problem)

    @cached_property
    def _smooth(self) -> Problem:
        return self._alone(smooth_part(self._problem))

    def _alone(self, problem: Problem) -> Problem:
        return reassigned(problem, [k for k in range(len(problem.followers)) if k != self._k])

    def size(self, point: Floats) -> float:
        """What epsilon is a share of: the objective's value, or 1 if that is more.

        Terms that the follower cannot change add nothing, and small weights make the 1 smaller.
        """
        unit = min(max((abs(weight) for _, weight in self.cost.terms), default=1.0), 1.0)
        value = min(self._terms(point), abs(self._objective.at(point)))
        return max(value, unit)

    def noise(self, point: Floats) -> float:
        """Two costs this close are equal."""
        return tolerances.ROUNDING * max(self._terms(point), self.size(point))

    def rounding(self, point: Floats) -> float:
        """The same for two responses that are both exact. Where all terms are small, so is this."""
        return tolerances.ROUNDING * self._terms(point) + tolerances.LAST_DIGITS * self.size(point)

    def allowance(self, point: Floats, epsilon: float) -> float:
        """How much the follower may be able to gain."""
        return epsilon * self.size(point) + self.noise(point)

    def with_response(self, point: Floats, other: Floats) -> Floats:
        """The point with this follower's columns taken from the other."""
        return np.where(self._moves, other, point)

    def program(self, point: Floats) -> NonlinearProgram:
        columns, no_pairs = self._problem.columns, np.zeros((0, 2), dtype=int)
        lower, upper = (np.where(self._moves, end, point) for end in (columns.lower, columns.upper))
        integer = columns.integer & self._moves
        return NonlinearProgram(
            self._objective, len(point), lower, upper, integer, self.rows, no_pairs
        )

    def respond(
        self, point: Floats, epsilon: float, context: Context, others: Sequence[Floats] = ()
    ) -> Response:
        """Solve well within `epsilon`, or within the default if that is less. The responses of
        the point and of `others` are the starts."""
        starts = [self.with_response(point, other) for other in others]
        starts = [point, *sorted(starts, key=self.cost.at)[:1]]
        if self._convex is not None:
            for start in starts:
                if near := stationary_near(self._convex, start, context):
                    return Response(near.point, cost := self.cost.at(near.point), cost)
        best, cost = self._best_of(starts, None, math.inf, context)
        try:
            system = System.of(self.program(point), context)
        except Halt:
            return Response(best, cost, -math.inf)
        system.objective, size = self._cost_at(point), self.size(point if best is None else best)
        system = system.below(cost + size / 1000)
        implied = implied_box(system, context, probing=False)
        box = implied or system.box
        unbounded = tuple(j for j in sorted(self.own) if math.isinf(box[j][1] - box[j][0]))
        gap, bound = min(epsilon, tolerances.CHECK) * size / 8, -math.inf
        nodes = _NODES_UNBOUNDED if set(unbounded) & _curved(system) else _NODES
        for tolerance in (tolerances.MIP_FEASIBILITY, tolerances.LP_FEASIBILITY):
            limits: dict[str, Any] = {
                "nodes": nodes,
                "gap": gap,
                "tolerance": tolerance,
                "enough": cost - gap,
            }
            found = global_minimum(inexact(system), context.child(), sizes=point, **limits)
            starts = [self.with_response(point, rough) for rough in found.points[:2]]
            best, cost = self._best_of(starts, best, cost, context)
            if best is None or found.bound <= cost + 4 * gap:  # Otherwise the point refutes it.
                bound = max(bound, found.bound)
            if bound >= cost - 4 * gap or not found.is_finished:
                break
        if best is not None and size > _LIKE:
            starts = self._closer_look(
                system.below(cost + self.noise(best)), best, epsilon, context
            )
            best, cost = self._best_of(starts, best, cost, context)
        level = cost - 4 * gap
        if (
            implied
            and bound < level < math.inf
            and implied_box(system.below(level), context) is None
        ):
            bound = level
        return Response(best, cost, min(bound, cost), unbounded)

    def _closer_look(
        self, system: System, best: Floats, epsilon: float, context: Context
    ) -> list[Floats]:
        """Rough responses, where nearly all of the cost is unavoidable, as with a constant in an
        epigraph row. The gap is a share of the rest, and far columns are counted from `best`."""
        if (box := implied_box(system, context, probing=False)) is None:
            return []
        cost = system.objective.at(best)
        avoidable = cost - range_of(system.objective, box)[0]
        if not self.noise(best) < avoidable < self.size(best) / _LIKE:
            return []
        low, high = np.array(box).T
        shift = np.where(self._moves & (_LIKE * (high - low) < np.abs(best)), best, 0.0)
        values = {j: column(j) + shift.item(j) for j in np.flatnonzero(shift).tolist()}
        system = system.copy()
        system.rewrite(lambda body: replaced(body, values))
        system.box = list(zip((low - shift).tolist(), (high - shift).tolist(), strict=True))
        system.objective -= cost
        gap = min(epsilon, tolerances.CHECK) * max(avoidable, 1.0)
        found = global_minimum(inexact(system), context.child(), nodes=FEW_NODES, gap=gap)
        return [self.with_response(best, rough + shift) for rough in found.points[:2]]

    def _best_of(
        self, starts: list[Floats], best: Floats | None, cost: float, context: Context
    ) -> tuple[Floats | None, float]:
        for start in starts:
            other = (
                None
                if best is not None and np.allclose(start, best)
                else self.refined(start, context)
            )
            if other is not None and self.cost.at(other) < cost - self.rounding(other):
                best, cost = other, self.cost.at(other)
        return best, cost

    def refined(self, start: Floats, context: Context) -> Floats | None:
        """A feasible response near the start's, which is stationary unless that costs more."""
        program = self.program(start)
        feasible = newton(program, start, context)
        if feasible is None or not math.isfinite(cost := self.cost.at(feasible)):
            return None
        if (self._smooth.columns.owner == LEADER).all():
            return feasible
        near = stationary_near(self._smooth, feasible, context)
        if near is None or not self.cost.at(near.point) <= cost + self.noise(feasible):
            return feasible
        return near.point

    def _cost_at(self, point: Floats) -> Sum:
        held = {j: Sum((), float(point[j])) for j in self.cost.columns - self.own}
        return replaced(self.cost, held)

    def _terms(self, point: Floats) -> float:
        return sum(filter(math.isfinite, (abs(Sum((t,)).at(point)) for t in self.cost.terms)))


def global_followers(problem: Problem) -> list[GlobalFollower]:
    """Each follower, or its groups of parts where their costs differ widely in size."""
    whole = (GlobalFollower(problem, k) for k in range(len(problem.followers)))
    return [group for follower in whole for group in follower.by_scale()]


def _own_terms(function: Sum, own: frozenset[int]) -> Iterator[Sum]:
    """The terms that have one of these columns, with `x (y + w)` as `x y` and `x w`."""
    for monomial, weight in function.terms:
        match [each for each in monomial if inside(each[0]).columns & own]:
            case [(Sum() as factor, 1) as only]:
                rest = tuple(each for each in monomial if each != only)
                outer = Sum(((rest, weight),)) if rest else Sum((), weight)
                yield from (outer * term for term in _own_terms(factor, own))
            case [_, *_]:
                yield Sum(((monomial, weight),))


def _curved(system: System) -> set[int]:
    """The columns of the nonlinear terms."""
    bodies = (system.objective, *(row.body for row in system.rows))
    parts = (Sum((term,)) for body in bodies for term in body.terms)
    return {j for part in parts if not part.is_affine for j in part.columns}
