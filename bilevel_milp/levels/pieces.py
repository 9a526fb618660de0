"""Whether the middle level can do better at every point of a polytope.

Tight rows that prove the bottom's optimality give a *piece* `P(x)` of responses that are open to
the middle. A piece *beats* the point `z` if some `w` in `P(x)` has `f(w) < f(z)`. The points that
one piece beats form a convex set, far larger than a critical region. So a piece that beats each
vertex of a polytope beats all of it. If it beats only some, a facet of that set splits off
the others.

This is in floating point, on scaled data in the safe range. Each `w` is tested against the rows.
"""

import math
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context
from bilevel_milp.engine.batch_simplex import BatchSimplex
from bilevel_milp.engine.dense import Start
from bilevel_milp.engine.vertices import solutions
from bilevel_milp.levels.faces import Face
from bilevel_milp.levels.level import Level
from bilevel_milp.levels.rounded import RoundedFaces
from bilevel_milp.levels.scaled import ScaledRows
from bilevel_milp.levels.statement import members
from bilevel_milp.problem import with_lower_levels
from bilevel_milp.search import Tree

_SAMPLE = 32  # So many vertices go first, and most pieces that fail do so there.
_ENOUGH = 8  # Pieces to try on one polytope, if between them they beat the sample.
_MOST_KNOWN = 200


class Trial(NamedTuple):
    """One piece against some `points`, which are scaled and end with the number 1.

    Each point is `beaten`, or breaks its row of `facets`, which is nonnegative on the beaten set.
    """

    points: Floats
    beaten: Mask
    facets: Floats

    def splitting_facet(self) -> Floats | None:
        """Of those that keep some beaten points, the one that cuts off the most of the others."""
        facets, points = self.facets[~self.beaten], self.points
        facets /= np.maximum(np.linalg.norm(facets[:, :-1], axis=1), tolerances.ZERO)[:, None]
        keeps = (points[self.beaten] @ facets.T > tolerances.CHECK).any(axis=0)
        removed = (points @ facets.T < -tolerances.CHECK).sum(axis=0) * keeps
        return facets[removed.argmax()] if removed.any() else None


class Piece:
    """The middle's LP over its `own` columns. A piece's tight rows are among the `equations`."""

    def __init__(
        self, cost: Floats, rows: Floats, equations: Floats, own: Mask, context: Context
    ) -> None:
        self._rows, self._cost = np.vstack([rows, equations, -equations]), cost
        inverse, space = solutions(equations[:, own])
        # A response is `at @ (z, 1) + along @ u`. Without any freedom, `u` is one idle variable.
        self._at, self._along = np.diag(1.0 * ~own), np.zeros((len(own), space.shape[1] or 1))
        self._at[own], self._along[own, : space.shape[1]] = -inverse @ (equations * ~own), space
        normals, sides = self._rows @ self._along, self._rows @ self._at
        used = np.abs(np.hstack([normals, sides])).max(axis=1) > tolerances.ROUNDING
        self._lp = BatchSimplex(cost @ self._along, normals[used], sides[used], context)

    def against(self, points: Floats) -> Trial:
        steps, facets = self._lp.solve(points)
        responses = points @ self._at.T + steps @ self._along.T
        noise = tolerances.LAST_DIGITS * (1 + np.abs(responses) @ np.abs(self._rows).T)
        is_open = (responses @ self._rows.T >= -noise).all(axis=1)
        margin = tolerances.MARGIN * (1 + (np.abs(points) @ np.abs(self._cost)).max())
        facets[is_open] += self._cost - self._cost @ self._at
        facets[is_open, -1] -= 2 * margin
        beaten = is_open & ((points - responses) @ self._cost > margin)
        return Trial(points, beaten, facets)


class Pieces:
    """Those that are known for a continuous level just above LPs, the latest to be of use first."""

    def __init__(self, level: Level, scaled: ScaledRows, context: Context) -> None:
        statement, self._own = level.statement, np.append(level.columns, False)
        rows, equations = statement.owned_by(with_lower_levels(statement.problem, level.owner))
        self._rows, self._equations = scaled.rows[list(rows)], scaled.of(equations)
        self._cost = scaled.of(level.cost[None] * self._own)[0]
        self.level, self._scaled, self._context = level, scaled, context
        self._faces = RoundedFaces(level, context)
        self._lp, self._known = lru_cache(_MOST_KNOWN)(self._piece), list[int]()

    def trials(self, vertices: Floats, spent: Collection[int]) -> dict[int, Trial]:
        """By piece. It ends early with one that beats all the vertices."""
        tried = dict[int, Trial]()
        for piece in [each for each in self._known if each not in spent]:
            tried[piece] = self.trial(piece, vertices)
            if tried[piece].beaten.all():
                break
            if len(tried) >= _ENOUGH and not len(unbeaten(vertices, tried.values())):
                break
        return tried

    def trial(self, piece: int, vertices: Floats) -> Trial:
        """Its points start with the sample, unless it beats all the vertices."""
        lp, first = self._lp(piece), _sample(np.arange(len(vertices)))
        if not (trial := lp.against(vertices[first])).beaten.all():
            return trial
        if len(first) < len(vertices) and not (trial := lp.against(vertices)).beaten.all():
            kept = np.append(first, _sample(np.flatnonzero(~trial.beaten)))
            return Trial(*(part[kept] for part in trial))
        self._know(piece)
        return trial

    def best_at(self, point: Floats) -> tuple[int, Floats] | None:
        """The piece of the level's own optimum at the point's decision, and that optimum."""
        faces, level, context, best = self._faces, self.level, self._context.child(), None
        faces.decide(point * self._scaled.unit)
        (tree := Tree[tuple[Face, Start | None]](context)).push(-math.inf, (Face(), None))
        for face, start in tree:
            bound, basis = faces.bound(face, start, context.cutoff)
            if basis is None or tree.prunes(bound):
                continue
            face, _ = faces.priced(face, context.cutoff - bound)
            if (region := level.rejection(face)) is None:
                best = level.basis(face).tight, np.append(faces.vertex(), 1.0) / self._scaled.unit
                context.seek_below(bound)
                continue
            for rise, child in faces.outside(face, region):
                tree.push(bound + rise, (child, basis))
        if best is not None:
            self._know(best[0])
        return best

    def _know(self, piece: int) -> None:
        self._known = list(dict.fromkeys([piece, *self._known]))[:_MOST_KNOWN]

    def _piece(self, tight: int) -> Piece:
        equations = np.vstack([self._equations, self._scaled.rows[list(members(tight))]])
        return Piece(self._cost, self._rows, equations, self._own, self._context)


def unbeaten(vertices: Floats, trials: Iterable[Trial]) -> Floats:
    """Those of the sample that none of the trials on these vertices has beaten."""
    is_left = np.ones(len(first := _sample(vertices)), dtype=bool)
    for trial in trials:
        is_left &= ~trial.beaten[: len(first)]
    return first[is_left]


def _sample(items: Any) -> Any:
    return items if len(items) <= 3 * _SAMPLE else items[:: len(items) // _SAMPLE]
