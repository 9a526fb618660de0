"""Bialas and Karwan's Kth-best algorithm; Bard (1998), section 5.3.1.

The inducible region is a union of faces of S. So visit the vertices of S from the leader's best
down, and the first rational one is optimal. The Kth best is adjacent to one of those before it.

If the leader's objective is unbounded over S, there is no best vertex to start from. All of them
are then visited, and the problem is unbounded if an improving ray from one of them is rational.
That is refused for all but a small S.
"""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.form import Halves
from bilevel_milp.classic.polyhedron import Polyhedron
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.problem import linking

_MOST_UNRANKED = 2000  # Bases.


@dataclass(frozen=True)
class KthBest(Classic):
    """Rank the vertices until the follower agrees with one. A node is one vertex."""

    name = "kth_best"
    source = "Bialas and Karwan; Bard (1998), 5.3.1"
    exact = True
    dense = True

    def search(self, run: Run) -> None:
        halves, held = Halves(run), linking(run.problem)
        high, program = halves.high_point(), halves.primal  # Step 1.
        ranked, region = high.value > -math.inf, Polyhedron(run, program, high.entries)
        tree = run.tree(region.start, best_first=True)  # The set W.
        seen, tested = {region.start.tobytes()}, set()
        for basis in tree:  # Step 4.
            if not ranked and len(seen) > _MOST_UNRANKED:
                raise UnsupportedError(
                    "Method 'kth_best' has no best vertex to start from: without the follower's "
                    "objective, the leader's is unbounded. There are also too many vertices to "
                    "visit them all. Use method 'bard_moore' or 'auto'."
                )
            vertex = region.vertex(basis)
            value = program.objective(vertex.entries[: program.width]) * halves.unit
            slopes = vertex.slopes(program.cost) * halves.unit

            key = np.packbits(region.sides.at(vertex.entries) > 0).tobytes()
            if key not in tested:  # Step 2, once for all the bases of a degenerate vertex.
                tested.add(key)
                run.count()
                run.say(f"vertex with F = {run.stated(value)} at", halves.point(vertex.entries))
                if not _accept(halves, _loose(halves, vertex.entries)):
                    run.say("the follower would respond otherwise")
                    halves.response(halves.prices(vertex.entries), vertex.entries, held)
            for k in np.flatnonzero(
                np.isinf(vertex.lengths) & (slopes < 0) & (not ranked)
            ).tolist():
                ray = vertex.edges[k] / np.abs(vertex.edges[k]).max()
                _accept(halves, _loose(halves, vertex.entries + ray))

            for k in vertex.finite_edges():  # Step 3.
                bound = value + vertex.lengths[k] * slopes[k] if ranked else -math.inf
                if not tree.prunes(bound) and (basis := vertex.pivot(k)).tobytes() not in seen:
                    seen.add(basis.tobytes())
                    tree.push(bound, basis)


def _loose(halves: Halves, entries: Floats) -> Mask:
    """The inequalities that are clearly slack. `_accept` settles the doubtful ones by an LP."""
    return halves.slacks.at(entries) > tolerances.PRICED * (1 + np.abs(halves.slacks.bound))


def _accept(halves: Halves, loose: Mask) -> bool:
    """Offer a point if it is rational: if some multipliers are zero wherever it is `loose`."""
    u = halves.u(halves.dual_optimum(loose / halves.weight))
    return not u[loose].any() and halves.face(u) < math.inf
