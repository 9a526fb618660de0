"""Anandalingam and White's penalty method; Bard (1998), section 5.3.5.

`Theta(u, K)` is the least `F + K * gap` over S. It is concave in `u`, so it is least at a vertex of
U. Descend over those vertices. At a local minimum, go along each edge for as long as `Theta` is no
lower than the best, and cut through the ends (Tuy's cone). If no point of U lies beyond the cut,
the best is the global minimum, which is a bound. Raise `K` until that leaves no gap.

The scan's steps 5 to 7 are garbled, so they are derived here. With `s` the slacks of the vertex's
basis and `alpha` the lengths, the cut is `sum(s / alpha) <= 1`, and `G = 1 - sum(s / alpha)`.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.classic.form import Halves
from bilevel_milp.classic.polyhedron import Polyhedron, Vertex
from bilevel_milp.classic.run import Classic, Run, Solution
from bilevel_milp.engine import LinearSolver, cost_unit
from bilevel_milp.errors import require_flag, require_whole

_PENALTIES = (1.0, 10.0, 100.0, 1e3, 1e4, math.inf)
"""The values of `K`, on scaled data. The last allows no gap at all."""
_FURTHEST = 1e4  # No edge on which a multiplier falls is extended past this.
_NEWTON_STEPS = 20


@dataclass(frozen=True)
class Penalty(Classic):
    """The follower's duality gap as a penalty. A node is one value of `Theta` at a vertex.

    Attributes:
        patience: How many vertices to try without progress before the best is taken as global.
        polish: Optimise over the face of the inducible region that each better vertex prices, and
            make a further search, outwards from each local minimum.
    """

    name = "penalty"
    source = "Anandalingam and White (1990); Bard (1998), 5.3.5"
    exact = False
    dense = True

    patience: int = 200
    polish: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish)
        require_whole(1, patience=self.patience)

    def search(self, run: Run) -> None:
        halves = Halves(run)
        start = halves.dual_optimum(halves.slack(halves.high_point().entries))
        region = Polyhedron(run, halves.dual, start)
        if self.polish:  # It comes first, as it reaches good points sooner.
            with run.polishing():
                run.say("polish: search outwards from each local minimum, in place of the cones")
                self._raise_penalty(halves, region, cones=False)
            run.say("search again by the cones, for the method's own value")
        self._raise_penalty(halves, region, cones=True)

    def _raise_penalty(self, halves: Halves, region: Polyhedron, cones: bool) -> None:
        basis = region.start  # Step 0.
        for penalty in _PENALTIES:
            basis, u, best = _Search(self, halves, region, penalty, cones).minimum(basis)
            if penalty == math.inf or best.value == -math.inf:
                continue
            if not halves.gap(best.entries, u) and halves.face(u) < math.inf:  # Step 10.
                halves.run.say("no duality gap is left")
                return


class _Search:
    """Steps 1 to 9, for one `K`."""

    def __init__(
        self, method: Penalty, halves: Halves, region: Polyhedron, penalty: float, cones: bool
    ) -> None:
        self._method, self._halves, self._run = method, halves, halves.run
        self._region, self._penalty, self._cones = region, penalty, cones
        self._thetas: dict[bytes, Solution] = {}
        self._fathomed: set[bytes] = set()  # The book's U^V.
        self._adjacent: list[tuple[float, int, Ints]] = []  # Its A^V, best first.

    def minimum(self, basis: Ints) -> tuple[Ints, Floats, Solution]:
        """The best vertex: its basis, its multipliers and its `Theta`."""
        halves, run, best, progress = self._halves, self._run, None, 0
        following: Ints | None = basis
        while following is not None:
            vertex = self._region.vertex(following)
            theta = self._theta(following, vertex.entries)  # Step 1.
            if best is None or self._beats(theta, best[2]):
                best, progress = (following, halves.u(vertex.entries), theta), len(self._thetas)
                run.say(f"K = {self._penalty:g}: Theta = {run.stated(theta.value)}")
                if self._method.polish:
                    with run.polishing():
                        halves.face(best[1])
            if theta.value == -math.inf or len(self._thetas) - progress > self._method.patience:
                break
            following = self._after(vertex, theta, best[2])
        assert best is not None
        return best

    def _after(self, vertex: Vertex, theta: Solution, best: Solution) -> Ints | None:
        """The next vertex, or None once the best is proved to be the global minimum."""
        run, is_finite = self._run, self._penalty < math.inf
        reprices_first = is_finite and not self._cones and theta is best
        if reprices_first and (other := self._repriced(vertex, theta)) is not None:
            return other
        for k in vertex.finite_edges():  # Step 2.
            if self._beats(self._theta(vertex.pivot(k), vertex.end(k)), best):
                return vertex.pivot(k)
        self._fathomed.add(vertex.basis.tobytes())

        if is_finite and self._cones:
            if (other := self._repriced(vertex, theta)) is not None:
                return other
            if (beyond := self._beyond_cut(vertex, best.value)) is None:
                return None
            if self._is_new(beyond):
                run.say("go to the vertex furthest beyond the cut")
                return beyond.basis  # Step 9.

        while self._adjacent:  # The rule against cycling.
            if (basis := heapq.heappop(self._adjacent)[2]).tobytes() not in self._fathomed:
                return basis
        least = min(theta.value for theta in self._thetas.values())
        run.say(f"U has no other vertex, so {run.stated(least)} is a bound")
        run.context.prove(least)
        return None

    def _repriced(self, vertex: Vertex, theta: Solution) -> Ints | None:
        """Steps 3 and 4: the follower's own multipliers at the `x` of `theta`, if they lower it."""
        other = self._lowest(vertex, self._halves.gap_in_dual(self._halves.slack(theta.entries)))
        is_lower = self._beats(self._theta(other.basis, other.entries), theta)
        return other.basis if is_lower and self._is_new(other) else None

    def _beyond_cut(self, vertex: Vertex, best: float) -> Vertex | None:
        """Steps 5 to 8. None if the cut leaves nothing; the vertex itself if there is no cut."""
        halves, run = self._halves, self._run
        room = max(run.context.settings.allowed_gap(best), tolerances.ROUNDING * abs(best)) / 2
        u, rays = halves.u(vertex.entries), vertex.edges[:, halves.multipliers.entry]
        alpha = np.array([self._length(u, ray, best - room / 2, best - room) for ray in rays])
        if not alpha.all():
            return vertex
        slacks = self._region.sides[vertex.basis]
        cost = -slacks.gradient(halves.dual, 1 / alpha)  # Step 6: G is this, plus a constant.
        at_vertex = cost @ vertex.entries[: len(cost)]
        furthest = self._lowest(vertex, cost / cost_unit(cost))  # Step 7.
        if slacks.at(furthest.entries) @ (1 / alpha) > 1:
            return furthest
        lp, unit = LinearSolver(halves.dual, run.context), cost_unit(cost)
        if run.least(lp, cost / unit) * unit - at_vertex < -1:  # Step 8. U may have rays beyond.
            return furthest
        run.say(f"no point of U is beyond the cut, so {run.stated(best - room)} is a bound")
        run.context.prove(best - room)
        return None

    def _length(self, u: Floats, ray: Floats, aim: float, floor: float) -> float:
        """Step 5, by Newton's method from afar: a step at which `Theta` is at least `floor`."""
        halves, penalty = self._halves, self._penalty
        ray = np.where(np.abs(ray) > tolerances.ZERO, ray, 0.0)
        if (ray >= 0).all():  # No slack is negative, so Theta rises with each multiplier.
            return math.inf
        alpha = _FURTHEST
        for _ in range(_NEWTON_STEPS):
            entries, theta = halves.penalised(u + alpha * ray, penalty)
            if theta >= floor:
                return alpha
            start = halves.primal.objective(entries[: halves.primal.width])
            above = start + penalty * halves.gap(entries, u) - aim / halves.unit
            if not 0 < above < alpha * (fall := -penalty * halves.gap(entries, ray)):
                break
            alpha = above / fall
        return 0.0

    def _lowest(self, vertex: Vertex, cost: Floats) -> Vertex:
        """Pivot along the steepest finite edge for as long as a linear function falls."""
        for _ in self._region.sides.entry:
            rates = np.where(vertex.lengths < math.inf, vertex.slopes(cost), 0.0)
            if rates.min(initial=0.0) > -tolerances.ZERO:
                break
            vertex = self._region.vertex(vertex.pivot(int(rates.argmin())))
        return vertex

    def _theta(self, basis: Ints, entries: Floats) -> Solution:
        """(5.24). With an infinite `K` nothing follows that would need the point."""
        halves, key = self._halves, basis.tobytes()
        if key not in self._thetas:
            self._run.count()
            if self._penalty < math.inf:
                theta = halves.penalised(halves.u(entries), self._penalty)
            else:
                theta = Solution(np.zeros(0), halves.face(halves.u(entries)))
            self._thetas[key] = theta
            heapq.heappush(self._adjacent, (theta.value, len(self._thetas), basis))
        return self._thetas[key]

    def _beats(self, theta: Solution, other: Solution) -> bool:
        noise = tolerances.ZERO * (abs(other.value) + self._halves.unit)
        return theta.value < (other.value - noise if other.value < math.inf else math.inf)

    def _is_new(self, vertex: Vertex) -> bool:
        return vertex.basis.tobytes() not in self._fathomed
