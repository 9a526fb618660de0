"""Discard a node if the middle level can do better at each of its points below the incumbent.

This lists the node's vertices, and tries the middle's known pieces on them. Vertices are many
in a high dimension. So the work that it may do grows with that of the exact search, which it saves,
and with its own successes.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Program
from bilevel_milp.engine.exact_simplex import Inequality
from bilevel_milp.engine.verify.ranges import outside_range
from bilevel_milp.engine.vertices import vertices
from bilevel_milp.levels.decisions import Decisions
from bilevel_milp.levels.level import Level
from bilevel_milp.levels.pieces import Pieces, Trial, unbeaten
from bilevel_milp.levels.scaled import ScaledRows
from bilevel_milp.levels.statement import members

_PER_NODE = 500  # About so many vertices take as long as an exact node.
_FEWEST, _MOST = 5_000, 200_000  # Vertices that must be allowed for a try, and that ever are.
_AT_FIRST = 0  # Vertices that are allowed before any exact node. So a short search is all exact.
_INWARDS = 0.01  # A new piece is sought this share of the way from a vertex to the centre.


class Part(NamedTuple):
    """The points of a node within further `facets` that cost the leader at most `limit`."""

    facets: tuple[Floats, ...]
    limit: float
    vertex: Floats
    spent: frozenset[int] = frozenset()
    """The pieces that beat none of it."""


class Cover:
    """For the `top` level, whose scaled relaxation is the `program`.

    The points in here are scaled, and end with the number 1.
    """

    def __init__(
        self, top: Level, program: Program, decisions: Decisions, context: Context
    ) -> None:
        problem, self._scaled = top.statement.problem, ScaledRows(top.statement)
        self._decisions, self._context, self._allowed = decisions, context, _AT_FIRST
        self._cost = np.append(problem.leader.cost, problem.leader.constant) * self._scaled.unit
        is_safe = not outside_range(program)
        self._levels = [level for level in top.below if level.has_pieces and is_safe]

    @cached_property
    def _pools(self) -> list[Pieces]:
        return [Pieces(level, self._scaled, self._context) for level in self._levels]

    def count_exact_node(self) -> None:
        self._allowed += _PER_NODE

    def lessons(self) -> int:
        return self._allowed

    def adopt(self, lessons: int) -> None:
        self._allowed = max(self._allowed, min(lessons, _MOST))

    def remainder(
        self, tight: int, rows: Sequence[Inequality], vertex: Floats
    ) -> list[tuple[Inequality, ...]]:
        """The parts of a node that are left for the exact search, each by its further rows.

        So `[]` leaves nothing, and `[()]` all of it.
        """
        if not self._levels or self._allowed < _FEWEST:
            return [()]
        scaled, left = self._scaled, []
        parts = [Part((), self._context.objective, vertex / scaled.unit[:-1])]
        limits = np.vstack([scaled.rows, *(scaled.of(each.terms[None]) for each in rows)])
        equations = np.vstack([scaled.equations, scaled.rows[list(members(tight))]])
        while parts:
            points = self._vertices(part := parts.pop(), limits, equations)
            if points is None or (smaller := self._smaller(part, points)) is None:
                left.append(tuple(map(scaled.inequality, part.facets)))
            else:
                parts += smaller
        return left

    def _vertices(self, part: Part, limits: Floats, equations: Floats) -> Floats | None:
        """The leader's best come first."""
        if self._allowed < -_FEWEST:
            return None
        rows, most = np.vstack([limits, *part.facets]), min(max(self._allowed, _FEWEST), _MOST)
        if part.limit < math.inf:
            row = np.append(-self._cost[:-1], part.limit - self._cost[-1])
            rows = np.vstack([rows, row / (np.abs(row[:-1]).max() or 1.0)])
        if (found := vertices(rows, equations, part.vertex, most, self._context)) is None:
            self._allowed -= most
            return None
        points = np.column_stack([found, np.ones(len(found))])
        return points[(points @ self._cost).argsort()]

    def _smaller(self, part: Part, points: Floats) -> list[Part] | None:
        """What takes the place of a part with these vertices, or None if they tell nothing."""
        trials = dict[int, Trial]()
        if points[0] @ self._cost >= self._context.objective:
            return []
        for pool in self._pools:
            trials |= pool.trials(points, part.spent)
            trials |= self._with_new_piece(pool, points, trials, part.spent)
            if any(trial.beaten.all() for trial in trials.values()):
                self._allowed += _PER_NODE + len(points)
                return []
        self._allowed -= _PER_NODE
        if (objective := self._context.objective) < part.limit:
            lower = part._replace(limit=objective, vertex=points[0, :-1])
            return [lower] if points[0] @ self._cost < objective else []
        for piece in sorted(trials, key=lambda piece: -trials[piece].beaten.mean()):
            if (facet := trials[piece].splitting_facet()) is not None:
                sides = points @ facet
                inside, outside = (
                    points[(way * sides > tolerances.CHECK).argmax(), :-1] for way in (1, -1)
                )
                return [
                    Part((*part.facets, facet), part.limit, inside, part.spent),
                    Part((*part.facets, -facet), part.limit, outside, part.spent | {piece}),
                ]
        return None

    def _with_new_piece(
        self, pool: Pieces, points: Floats, trials: dict[int, Trial], spent: frozenset[int]
    ) -> dict[int, Trial]:
        """Solve the level near the best vertex that is not beaten. That may give a point too."""
        if not len(left := unbeaten(points, trials.values())):
            return {}
        vertex = left[0]
        if (found := pool.best_at(vertex + _INWARDS * (points.mean(axis=0) - vertex))) is None:
            return {}
        piece, response = found
        if response @ self._cost < self._context.cutoff:
            self._decisions.attempt(self._scaled.point_near(response), {pool.level.owner: piece})
        return {} if piece in trials or piece in spent else {piece: pool.trial(piece, points)}
