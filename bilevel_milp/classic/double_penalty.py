"""The double penalty function method; Bard (1998), section 8.3.

A barrier replaces the follower's constraints, and a penalty its stationarity:

    p = f + r phi(g),    Q = F + t phi(G) + r phi(g) + s |grad_y p|^2

`Q` is minimised without constraints, while `r` and `t` fall and `s` rises. The book only names its
functions "SUMT-type". `phi(g) = sum(-1 / g_i)` and the square are those that give its Table 8.5.
Equalities `h` have no interior. They add `|h|^2 / r` to `p`, or the leader's `s |h|^2` to `Q`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.run import Run
from bilevel_milp.classic.smooth.derivatives import Constraints, Goal
from bilevel_milp.classic.smooth.form import Smooth, SmoothClassic
from bilevel_milp.classic.smooth.subproblem import Subproblem
from bilevel_milp.classic.steepest_descent import descend
from bilevel_milp.engine import Halt
from bilevel_milp.errors import require_above, require_flag, require_whole

_NEWTON_STEPS = 60
_HALVINGS = 30
_POLISHING_STEPS = 20


@dataclass(frozen=True)
class DoublePenalty(SmoothClassic):
    """Penalise both levels, and minimise without constraints. A node is one set of penalties.

    Attributes:
        r: The first weight of both barriers. As in the book's tables, `t = r` and `s = 1 / r`.
        factor: `r` is divided by this from one stage to the next.
        stages: How many there are.
        polish: End by steepest descent, as the iterates near an active row only like `sqrt(r)`.
    """

    name = "double_penalty"
    source = "Bard (1998), 8.3"

    r: float = 100.0
    factor: float = 10.0
    stages: int = 7
    polish: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish)
        require_above(0, r=self.r)
        require_above(1, factor=self.factor)
        require_whole(1, stages=self.stages)

    def iterate(self, run: Run) -> None:
        form = Smooth(run)
        form.prove_relaxation()
        rows, z = _interior(form)
        r = float(self.r)
        for _ in range(self.stages):
            run.count()
            augmented = _Augmented(form, rows, r)
            z = augmented.minimum(z)  # (8.22)
            values = f"Q = {run.stated(augmented.at(z))}, F = {run.stated(form.F.at(z))}"
            run.say(f"r = {r:g}: {values} at", z)
            form.offer(form.rational(z))  # The iterate itself is rational only in the limit.
            if form.is_far(z):
                break
            r /= self.factor
        best = run.context.incumbent if self.polish else None
        if best is not None and (point := form.rational(best[: len(z)])):
            with run.polishing():
                descend(form, point, _POLISHING_STEPS)


def _interior(form: Smooth) -> tuple[Constraints, Floats]:
    """The rows of S, and a point inside its inequalities: Assumptions 8.3.2 and 8.3.3. Those that
    are tight all over S become equalities. The point is the user's start, if that is inside."""
    rows, size, start = form.region, len(form.y), form.run.context.incumbent
    z = form.origin if start is None else start[:size]
    last = np.eye(size + 1)[-1:]
    while start is None or not _is_inside(rows, z):
        lengths = np.linalg.norm(rows.jacobian(z), axis=1)
        margins = np.where(lengths > 0, lengths, 1.0) * ~rows.equal
        widest = rows.with_columns(margins[:, None]) + Constraints.linear(last, -1.0)
        program = Subproblem.over_all(form.run, Goal.linear(-last[0]), widest)
        if (found := program.minimum(np.r_[z, 0.0])) is None:
            if _is_inside(rows, z := program.rough_minimum(np.r_[z, 0.0])[:-1]):
                return rows, z  # It need not be the point with the widest margin.
            break
        z, is_slack = found[:-1], rows.equal | ~rows.active(found[:-1])
        if is_slack.all():
            return rows, z
        tight = ~is_slack & (program.multipliers(found)[:-1] > 0)
        rows = rows.tight(tight if tight.any() else ~is_slack)
    else:
        return rows, z
    form.run.context.notes.append("No point inside the constraints was found: give a start.")
    raise Halt


def _is_inside(rows: Constraints, z: Floats) -> bool:
    return bool((rows.excess(z) < -tolerances.CHECK)[~rows.equal].all())


class _Augmented:
    """`Q` of (8.19), for one set of penalties."""

    def __init__(self, form: Smooth, rows: Constraints, r: float) -> None:
        self.form, self.rows, self.r = form, rows, r
        self.follows = np.arange(len(rows)) < len(form.g)

    def _penalties(self, z: Floats) -> Floats:
        """By row, its term of `Q` and that term's first three derivatives in the row's value."""
        c, r, ones = self.rows.at(z), self.r, np.ones(len(self.rows))
        barrier = r * np.array([np.where(c < 0, -1 / c, math.inf), c**-2, -2 * c**-3, 6 * c**-4])
        return np.where(self.rows.equal, np.array([c**2, 2 * c, 2 * ones, 0 * ones]) / r, barrier)

    def _p(self, z: Floats) -> float:
        return self.form.f.at(z) + self._penalties(z)[0][self.follows].sum()

    def _derivatives_of_p(self, z: Floats) -> tuple[Floats, Floats]:
        f, normals = self.form.f, self.rows.jacobian(z)
        _, rates, bends, _ = np.where(self.follows, self._penalties(z), 0.0)
        curvature = f.hessian(z) + self.rows.hessian(z, rates) + normals.T * bends @ normals
        return f.gradient(z) + rates @ normals, curvature

    def at(self, z: Floats) -> float:
        terms, rates, _, _ = self._penalties(z)
        slopes = self.form.f.gradient(z) + (rates * self.follows) @ self.rows.jacobian(z)
        value = self.form.F.at(z) + terms.sum() + (slopes[self.form.y] ** 2).sum() / self.r
        return float(value) if np.isfinite(value) else math.inf

    def _derivatives(self, z: Floats) -> tuple[Floats, Floats]:
        """Third derivatives of the model's own functions are left out of the Hessian."""
        F, y, rows, s = self.form.F, self.form.y, self.rows, 1 / self.r
        (_, rates, bends, twists), normals = self._penalties(z), rows.jacobian(z)
        residual, of_residual = (each[y] for each in self._derivatives_of_p(z))
        slopes = F.gradient(z) + rates @ normals + 2 * s * residual @ of_residual
        bends = bends + 2 * s * twists * self.follows * (normals[:, y] @ residual)
        curvature = F.hessian(z) + rows.hessian(z, rates) + normals.T * bends @ normals
        return slopes, curvature + 2 * s * of_residual.T @ of_residual

    def minimum(self, z: Floats) -> Floats:
        """A local minimum. `Q` has false ones where `p` is nearly linear, so the search starts
        from the minimum of `p` in `y`, if that is the better point."""
        form, y = self.form, self.form.y
        stationary = _newton(form, self._p, self._derivatives_of_p, z, y) if y.any() else z
        return _newton(form, self.at, self._derivatives, min(z, stationary, key=self.at), y | ~y)


def _newton(
    form: Smooth,
    function: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    z: Floats,
    free: Mask,
) -> Floats:
    """Newton's method with a backtracking line search. Negative curvature counts by its size."""
    value, step = function(z), np.zeros(len(z))
    for _ in range(_NEWTON_STEPS):
        form.run.context.keep_time()
        slopes, curvature = derivatives(z)
        if not np.isfinite(np.r_[slopes, curvature.ravel()]).all() or form.is_far(z):
            break
        sizes, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        floor = max(np.finfo(float).eps * np.abs(sizes).max(), tolerances.NEGLIGIBLE)
        step[free] = -axes @ (slopes[free] @ axes / np.maximum(np.abs(sizes), floor))
        step /= max(np.abs(step).max() / (1 + np.abs(z).max()), 1.0)
        if -(slope := slopes @ step) <= tolerances.LAST_DIGITS * abs(value):
            break
        for share in 0.5 ** np.arange(_HALVINGS):
            if (trial := function(z + share * step)) < value + share * slope / 100:
                z, value = z + share * step, trial
                break
        else:
            break
    return z
