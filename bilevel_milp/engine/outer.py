"""A convex quadratic program by outer approximation, with verified LPs alone.

Write `z'H z` as a sum of squares `s_k^2`, each `s_k` linear in `z`. A column `t_k` stands for
`s_k^2 / 2`, and is held above its tangents: `t_k >= a s_k - a^2 / 2` for any `a`. Each LP gives a
bound and a point, and tangents at that point are added until the two meet (Kelley's method).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.convexity import square_root
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Program

CLOSE = 1e-7
"""A bound within this share of a point's value will do. It is a tenth of the default gap."""
_ROUNDS, _CUTS = 100, 600  # The most in one solve, which has three rounds in any case.
_KEPT = 12  # Tangents for each square that pass from one solve to the next.


class Approximation(NamedTuple):
    """With `OPTIMAL`, a feasible point and a bound, which may still be apart."""

    verdict: Verdict
    bound: float = -math.inf
    point: Floats | None = None


class OuterApproximation:
    def __init__(self, program: Program, root: sparse.csr_array, context: Context) -> None:
        """`root` has a row for each `s_k`."""
        self._program, self._root, count = program, root, root.shape[0]
        linear = replace(program, hessian=None).with_columns(count)
        self._linear = replace(linear, cost=np.append(program.cost, np.ones(count)))
        self._solver, self._cuts = LinearSolver(self._linear, context), 0
        self._solver.patience = 0  # Tangents that are nearly parallel make fractions very long.

    @staticmethod
    def of(program: Program, context: Context) -> "OuterApproximation | None":
        """None if the program is too large for it."""
        root = square_root(sparse.csr_array(program.hessian))
        return None if root is None else OuterApproximation(program, root, context)

    def solve(self, lower: Floats, upper: Floats, cutoff: float, start: Floats) -> Approximation:
        """Within these bounds on the program's entries, from the tangents at `start`."""
        solver, program, n = self._solver, self._program, self._program.width
        count = self._root.shape[0]
        if (old := self._cuts - _KEPT * count) > 0:
            solver.delete_rows(np.arange(old))
            self._cuts -= old
        solver.set_bounds(
            np.insert(lower, n, np.zeros(count)), np.insert(upper, n, np.full(count, np.inf))
        )
        found, least, reach = Approximation(Verdict.FAILED), math.inf, 1.0
        self._add_tangents(self._root @ start)
        for _ in range(np.clip(_CUTS // count, 3, _ROUNDS)):
            if (verdict := solver.solve()) is Verdict.UNBOUNDED and (ray := solver.unbounded_ray()):
                slopes = self._root @ ray[1][:n]
                if not (size := np.abs(slopes).max()):
                    break
                reach *= 4  # A tangent far enough along the ray is steep enough to end it.
                self._add_tangents(slopes * (reach / size))
                continue
            if verdict is not Verdict.OPTIMAL:
                return found if verdict is Verdict.FAILED else Approximation(verdict)
            if (bound := max(solver.objective, found.bound)) > cutoff:
                return Approximation(Verdict.CUT_OFF, bound)
            point, heights = np.split(solver.point(), [n])
            if (value := program.objective(point)) < least:
                least, found = value, found._replace(point=point)
            found = found._replace(verdict=Verdict.OPTIMAL, bound=bound)
            at = self._root @ point
            short = (
                at**2 / 2 - heights
                > tolerances.ROUNDING + CLOSE / 10 * min(abs(least), 1.0) / count
            )
            if least - bound <= CLOSE * abs(least) or not short.any():
                break
            # A point at a far bound says only that the tangents so far are too flat.
            reach = max(reach, min(np.abs(at).max(), 4 * reach))
            self._add_tangents(np.clip(at, -reach, reach) * short)
        return found

    def _add_tangents(self, at: Floats) -> None:
        """At zero the bound `t >= 0` is the tangent."""
        if len(which := np.flatnonzero(at)):
            at, unit = at[which], np.maximum(np.abs(at[which]), 1.0)
            slopes = sparse.diags_array(-at) @ self._root[which]
            rows = sparse.hstack(
                [slopes, sparse.eye_array(self._root.shape[0], format="csr")[which]]
            )
            self._solver.add_rows(
                sparse.csr_array(sparse.diags_array(1 / unit) @ rows),
                -(at**2) / 2 / unit,
                np.full(len(at), np.inf),
            )
            self._cuts += len(at)
