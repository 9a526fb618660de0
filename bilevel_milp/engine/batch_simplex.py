"""One small LP at many values of its parameters at once, by the dual simplex method.

    minimise cost @ u  subject to  normals @ u + sides @ p >= 0

A basis is dual feasible at every `p`, so all start from the same one. Its answers are only guesses,
which the caller must test.
"""

from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context

_FAR = 1e3  # Each variable has one such bound, for a first basis.
_CELLS = 2**17  # Of the tables that are worked on at once.


class Answers(NamedTuple):
    """By value of `p`. An optimum has the dual objective `cost @ u >= -terms @ p`. An infeasible LP
    has the row `terms @ p >= 0` from Farkas's lemma, and NaN for a point."""

    points: Floats
    terms: Floats


class BatchSimplex:
    """The last parameter is the number 1."""

    def __init__(self, cost: Floats, normals: Floats, sides: Floats, context: Context) -> None:
        far, self._cost, self._context = np.zeros((len(cost), sides.shape[1])), cost, context
        far[:, -1] = _FAR
        self._normals = np.vstack([np.diag(np.where(cost < 0, -1.0, 1.0)), normals])
        self._sides, self._start = np.vstack([far, sides]), np.arange(len(cost))

    def solve(self, parameters: Floats) -> Answers:
        """With a row for each value of `p`."""
        size = _CELLS // (len(self._cost) ** 2 + len(self._normals)) + 1
        chunks = (parameters[first : first + size] for first in range(0, len(parameters), size))
        return Answers(*map(np.vstack, zip(*map(self._solve, chunks), strict=True)))

    def _solve(self, parameters: Floats) -> Answers:
        normals, sides, count = self._normals, self._sides, len(parameters)
        answers = Answers(np.full((count, len(self._cost)), np.nan), np.zeros_like(parameters))
        left, rights, bases = (
            np.arange(count),
            parameters @ sides.T,
            np.tile(self._start, (count, 1)),
        )
        edges = np.tile(np.linalg.inv(normals[self._start]), (count, 1, 1))
        for _ in range(2 * len(normals)):
            self._context.keep_time()
            each = np.arange(len(left))
            points = -np.einsum("bij,bj->bi", edges, rights[each[:, None], bases])
            slacks = points @ normals.T + rights
            broken = slacks.argmin(axis=1)
            rates, duals = np.einsum("bi,bij->bj", normals[broken], edges), self._cost @ edges
            haste = (rates > tolerances.PRICED) * rates / np.maximum(duals, tolerances.NEGLIGIBLE)
            leaving, holds = haste.argmax(axis=1), slacks[each, broken] >= -tolerances.ROUNDING
            if (ended := holds | (haste[each, leaving] == 0)).any():
                weights = np.where(holds[:, None], duals, -rates)[ended]
                terms = np.einsum("bi,bij->bj", weights, sides[bases[ended]])
                answers.terms[left[ended]] = terms + sides[broken[ended]] * ~holds[ended, None]
                answers.points[left[holds]] = points[holds]
                if ended.all():
                    self._start = bases[0]
                    break
                left, rights, bases, edges, rates, broken, leaving = (
                    part[~ended] for part in (left, rights, bases, edges, rates, broken, leaving)
                )
                each = each[: len(left)]
            edge = edges[each, :, leaving] / rates[each, leaving][:, None]
            edges -= edge[:, :, None] * rates[:, None]
            edges[each, :, leaving], bases[each, leaving] = edge, broken
        return answers
