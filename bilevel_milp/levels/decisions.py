"""Feasible points for the top level, from decisions that the lower levels answer exactly."""

import math
from collections.abc import Callable, Mapping

from bilevel_milp.engine import Context
from bilevel_milp.engine.exact_simplex import Point
from bilevel_milp.levels.level import Level
from bilevel_milp.levels.nodes import Node
from bilevel_milp.levels.numbers import in_numbers, value_of
from bilevel_milp.levels.statement import Region, exact_point, fractions

_GROWTH = 4  # From one trial of a node's decision to the next, the nodes grow by this factor.
_CHECK_TIMES = 4  # The check may take so many times as long as a trial.


class Decisions:
    """A trial takes as long as many nodes, so trials get ever rarer."""

    def __init__(self, top: Level, context: Context) -> None:
        self._top, self._context, self._nodes, self._next = top, context, 0, 1

    def improve(self, exact_node: Callable[[], Node]) -> None:
        """Called at each node."""
        self._nodes += 1
        if self._nodes >= self._next:
            self._next = _GROWTH * self._nodes
            if (lp := exact_node().lp).solve():
                self.attempt(lp.point(), {})

    def lessons(self) -> tuple[int, int]:
        return self._nodes, self._next

    def adopt(self, lessons: tuple[int, int]) -> None:
        self._nodes, self._next = max(self.lessons(), lessons)

    def offer(self, point: Point, region: Region) -> None:
        """A feasible point, with a region in which the lower levels are content."""
        values, leader = in_numbers(self._top, point, region), self._top.statement.problem.leader
        is_unbounded = value_of(self._top, point) == -math.inf
        self._context.offer(values, -math.inf if is_unbounded else leader.at(values))

    def attempt(self, point: Point, pieces: Mapping[int, int]) -> None:
        """Let the lower levels answer the point's decision, and move on while they would agree.

        By level, `pieces` may have tight rows in which its optimum is likely to lie.
        """
        context, top, started = self._context, self._top, self._context.seconds()
        whole, values = top.statement.problem.columns.integer, fractions(point)
        values[whole] = [round(value) for value in values[whole]]
        point = exact_point(values)
        for level in top.lower:
            if (found := level.solve(level.root(point, pieces.get(level.owner, 0)))) is None:
                return
            point = exact_point(fractions(found.point))
        is_worse = value_of(top, point) >= context.objective
        if not is_worse and (found := top.acceptance(point)) and (lp := top.piece(found)).solve():
            if context.incumbent is None:
                context.reserve(_CHECK_TIMES * (context.seconds() - started))
            if value_of(top, lp.point()) < context.objective:
                self.offer(lp.point(), found.region)
