"""Anandalingam and White's penalty method; Bard (1998), section 5.3.5.

`Theta(u, K)` is the least `F + K * gap` over S. It is concave in `u`, so it is least at a vertex of
U. Search those vertices, and raise `K` until the best one leaves no gap.

The book's steps 5 to 9, Tuy's cones, need a bounded U, which a bounded follower rules out. In their
place stands its rule against cycling: go on to vertices that have not been visited. If none is
left, the least `Theta` is a bound on the optimum.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.classic.form import Halves
from bilevel_milp.classic.polyhedron import Polyhedron
from bilevel_milp.classic.run import Classic, Run, Solution
from bilevel_milp.errors import require_whole

_PENALTIES = (1.0, 10.0, 100.0, 1e3, 1e4, math.inf)
"""The values of `K`, on scaled data. The last allows no gap at all."""


@dataclass(frozen=True)
class Penalty(Classic):
    """The follower's duality gap as a penalty. A node is one value of `Theta`.

    Attributes:
        patience: How many vertices to try around a local minimum before it is taken as the best.
    """

    name = "penalty"
    source = "Anandalingam and White (1990); Bard (1998), 5.3.5"
    exact = False
    dense = True

    patience: int = 200

    def __post_init__(self) -> None:
        require_whole(1, patience=self.patience)

    def search(self, run: Run) -> None:
        halves = Halves(run)
        dual = halves.dual_optimum(halves.slack(halves.high_point().entries))  # Step 0.
        for penalty in _PENALTIES:
            best = _theta(halves, dual, penalty)  # Step 1.
            while True:
                run.say(f"K = {penalty:g}: Theta = {run.stated(best.value)}")
                halves.face(halves.u(dual))
                if (better := self._improve(halves, dual, best, penalty)) is None:
                    break
                dual, best = better
            if penalty == math.inf or best.value == -math.inf:
                continue
            if halves.gap(best.entries, halves.u(dual)) == 0:  # Step 10.
                run.say("no duality gap is left")
                return

    def _improve(
        self, halves: Halves, dual: Floats, best: Solution, penalty: float
    ) -> tuple[Floats, Solution] | None:
        """A vertex of U with a lower `Theta`, and that `Theta`."""
        run, target = halves.run, best.value
        if target == -math.inf:
            return None
        if target < math.inf:
            target -= tolerances.ZERO * (abs(target) + halves.unit)
        if penalty < math.inf:  # Steps 3 and 4: the follower's own multipliers at this x.
            other = halves.dual_optimum(halves.slack(best.entries))
            if (theta := _theta(halves, other, penalty)).value < target:
                return other, theta

        region, least = Polyhedron(run, halves.dual, dual), math.inf
        live: list[tuple[float, int, Ints]] = []
        fresh, seen = [(region.start, region.vertex(region.start).entries)], set()
        while True:  # Step 2, and then outwards from the best vertex so far.
            for basis, other in fresh:
                if basis.tobytes() not in seen:
                    seen.add(basis.tobytes())
                    if (theta := _theta(halves, other, penalty)).value < target:
                        return other, theta
                    least = min(least, theta.value)
                    heapq.heappush(live, (theta.value, len(seen), basis))
            if not live or len(seen) > self.patience:
                break
            vertex = region.vertex(heapq.heappop(live)[2])
            fresh = [(vertex.pivot(k), vertex.end(k)) for k in vertex.finite_edges()]
        if not live:
            run.say(f"U has no other vertex, so {run.stated(least)} is a bound")
            run.context.prove(least)
        return None


def _theta(halves: Halves, dual: Floats, penalty: float) -> Solution:
    """(5.24)."""
    halves.run.count()
    u = halves.u(dual)
    if penalty < math.inf:
        return halves.penalised(u, penalty)
    return Solution(np.zeros(0), halves.face(u))  # Nothing follows that would need the point.
