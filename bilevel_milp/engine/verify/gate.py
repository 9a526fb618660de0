"""The gate: no answer to an LP counts until its evidence holds against the LP's own data.

For any weights `y` on the rows, let `d = c - A'y`. Then `c'z = d'z + y'(A z)`, and each term is
least at one of its entry's bounds. The sum of these least terms, less its own rounding error, is a
safe lower bound, however poor `y` is (Neumaier and Shcherbina). With `c = 0`, a positive bound is
Farkas's proof that there is no point.

Rounding leaves a basic column's `d_j` near zero, and an infinite bound would make that term
infinite. So where the bound is far away, a `d_j` counts as zero if it is within the rounding of its
own terms, `|c_j| + |A_j|'|y|`. This does not depend on the units of any row or column.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, least
from bilevel_milp.engine.highs import Verdict

_NEAR = 1e3  # A bound up to this size counts in full, whatever the reduced cost.
_NOISE = 1e-13  # Of a vector's largest entry.


class LP(NamedTuple):
    """What changes between solves. Each cost may be off by `cost_noise`."""

    cost: Floats
    lower: Floats
    upper: Floats
    offset: float = 0.0
    cost_noise: float = 0.0


class Answer(NamedTuple):
    """A verdict and its evidence, by entry. After `INFEASIBLE`, `duals` are the Farkas proof.

    With `FAILED`, a finite `objective` is a safe bound that its point nearly meets.
    """

    verdict: Verdict
    objective: float = -math.inf
    values: Floats = np.zeros(0)
    duals: Floats = np.zeros(0)
    ray: Floats = np.zeros(0)


class Gate:
    """For one matrix, dense or sparse. Points, duals and rays are by entry."""

    def __init__(self, matrix: Any) -> None:
        height, self._width = matrix.shape
        self._rows, self._row_sizes = matrix, abs(matrix)
        self._columns, self._column_sizes = matrix.T, self._row_sizes.T
        longest = max(height, self._width)
        if sparse.issparse(matrix):
            lengths = np.concatenate([np.diff(matrix.indptr), np.bincount(matrix.indices)])
            longest = lengths.max(initial=0)
        self._error = (longest + 4) * 2.0**-53  # Of a sum, as a share of its terms.

    def residuals(self, entries: Floats) -> Floats:
        """By how much each row's value falls short of what the columns make it."""
        return self._rows.dot(entries[: self._width]) - entries[self._width :]

    def is_point(self, entries: Floats) -> bool:
        """Whether entries that are within their bounds also satisfy the rows.

        The columns were moved within their bounds first, so a binary at 1e-10 lends a row nothing.
        """
        misses = np.abs(self.residuals(entries))
        if not len(misses) or misses.item(misses.argmax()) <= tolerances.ROUNDING:
            return True
        terms = self._row_sizes @ np.abs(entries[: self._width])
        allowed = np.minimum(tolerances.ROUNDING * (1 + terms), tolerances.LP_FEASIBILITY)
        return bool((misses <= allowed + self._error * terms).all())

    def reduced_costs(self, cost: Floats, weights: Floats) -> Floats:
        return cost - self._columns @ weights

    def optimum(
        self, lp: LP, verdict: Verdict, values: Floats, weights: Floats, cutoff: float
    ) -> Answer:
        """Judge a claim of `OPTIMAL` or `CUT_OFF`, by its point and its weights on the rows."""
        values = np.minimum(np.maximum(values, lp.lower), lp.upper)
        point = values[: self._width]
        total, terms, duals = self._least(lp, values, weights)
        total, error = total + lp.offset, self._error * terms
        value = float(lp.cost.dot(point)) + lp.offset
        bound, loss = total - error, abs(value - total)
        if verdict is Verdict.CUT_OFF:
            reached = bound >= cutoff - tolerances.NEGLIGIBLE * abs(cutoff)
            return Answer(verdict, bound, duals=duals) if reached else Answer(Verdict.FAILED)
        tight = loss + error <= tolerances.TIGHT * abs(value)
        small = loss + error <= tolerances.ZERO * (1 + abs(value))
        if small and (loss <= error or loss <= error + _rounding(lp.cost, point)):
            bound, tight = value, True  # The two agree as far as rounding lets them.
        if tight and self.is_point(values):
            return Answer(verdict, bound, values, duals)
        nearly = abs(value - bound) <= tolerances.CHECK * (1 + abs(value))
        if nearly and (np.abs(self.residuals(values)) <= tolerances.CHECK).all():
            return Answer(Verdict.FAILED, bound, values, duals)
        return Answer(Verdict.FAILED)

    def infeasibility(self, lp: LP, weights: Floats) -> Answer:
        """Judge a claim of `INFEASIBLE`. It must hold by more than the data's rounding explains.

        The proof is a weight on each entry. The weighted sum is zero at every point that satisfies
        the rows, and the bounds keep it below zero.
        """
        n = self._width
        nearest = np.minimum(np.maximum(lp.lower, 0.0), lp.upper)
        total, terms, duals = self._least(LP(np.zeros(n), lp.lower, lp.upper), nearest, weights)
        margin = tolerances.ROUNDING * np.abs(duals[n:]).sum()
        if total > margin + (self._error + tolerances.LAST_DIGITS) * terms:
            return Answer(Verdict.INFEASIBLE, math.inf, duals=-duals)
        return Answer(Verdict.FAILED)

    def unboundedness(self, lp: LP, values: Floats, direction: Floats) -> Answer:
        """Judge a claim of `UNBOUNDED`: from a point, no bound stops a ray whose cost falls."""
        n, ray = self._width, _without_noise(direction)
        values, rates = np.clip(values, lp.lower, lp.upper), self._rows @ ray
        rates[np.abs(rates) <= tolerances.NEGLIGIBLE * (self._row_sizes @ np.abs(ray))] = 0.0
        ray = np.concatenate([ray, rates])
        stopped = (ray > 0) & (lp.upper < math.inf) | (ray < 0) & (lp.lower > -math.inf)
        noise = (tolerances.ROUNDING * np.abs(lp.cost) + lp.cost_noise).dot(np.abs(ray[:n]))
        if stopped.any() or not (lp.cost.dot(ray[:n]) < -noise and self.is_point(values)):
            return Answer(Verdict.FAILED)
        return Answer(Verdict.UNBOUNDED, values=values, ray=ray / np.abs(ray[:n]).max())

    def _least(self, lp: LP, values: Floats, weights: Floats) -> tuple[float, float, Floats]:
        """The least of `cost @ z` that the weights show, the size of its terms, and the duals."""
        n, weights = self._width, _without_noise(weights)
        duals = np.concatenate([lp.cost - self._columns.dot(weights), weights])
        sizes = np.abs(duals)
        terms = np.abs(lp.cost) + self._column_sizes.dot(sizes[n:])
        sizes[:n] -= tolerances.NEGLIGIBLE * terms + lp.cost_noise
        faint, ends = sizes <= 0.0, np.where(duals > 0.0, lp.lower, lp.upper)
        reached = np.where(faint, values, ends)
        np.copyto(ends, reached, where=np.abs(ends) > _NEAR)
        if not math.isfinite(total := float(duals.dot(ends))):
            if not (wrong := np.isinf(ends[n:]) & ~faint[n:]).any():
                return -math.inf, 0.0, duals
            return self._least(lp, values, weights * ~wrong)  # These weights had the wrong sign.
        duals[faint], sizes[:n] = 0.0, terms
        return total, float(sizes.dot(np.abs(reached))), duals


def uncrossed(lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
    """The bounds, with those that cross only by rounding put in order; None if others cross."""
    if not len(lower) or least(upper - lower) >= 0:
        return lower, upper
    if (lower - upper > tolerances.ROUNDING + tolerances.LAST_DIGITS * np.abs(upper)).any():
        return None
    return np.minimum(lower, upper), np.maximum(lower, upper)


def _rounding(cost: Floats, point: Floats) -> float:
    """What the noise in a point may add to its objective. It hides not even the smallest cost."""
    sizes = np.abs(cost)
    smallest = sizes.min(initial=1.0, where=sizes > 0)
    return tolerances.ROUNDING * sizes.dot(np.abs(point)) + tolerances.NEGLIGIBLE * smallest


def _without_noise(vector: Floats) -> Floats:
    """Any vector may be put to the test, so entries that look like rounding errors are dropped.

    If an entry is not finite, all are dropped.
    """
    if not len(sizes := np.abs(vector)):
        return sizes
    return np.where(sizes > _NOISE * sizes.item(sizes.argmax()), vector, 0.0)
