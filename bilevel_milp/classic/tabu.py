"""Gendreau, Marcotte and Savard's hybrid of tabu search and descent; Bard (1998), section 9.3.

A growing penalty on the duality gap leads to a rational point, and descent to a local optimum. The
tabu phase then cuts S at that value of `F`, and pivots over the cut in search of another point with
no gap. From there the descent starts again.

The cut lies a little below the incumbent, which keeps the search from returning to it.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.classic.form import Halves
from bilevel_milp.classic.polyhedron import Polyhedron, Vertex
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.classic.vertex_search import descend, improves
from bilevel_milp.engine import LinearSolver
from bilevel_milp.errors import require_flag, require_whole

_PENALTIES = 2.0 ** np.arange(-4, 14)  # The values of M, on scaled data.
_RANDOM_PIVOTS = 10
_BELOW = 1e-4  # How far the cut lies below the incumbent, as a share of its scaled value.


@dataclass(frozen=True)
class Tabu(Classic):
    """Descend, then look along the level of the incumbent for a way on. A node is one move.

    Attributes:
        iterations: The book's maxit, the most pivots in one tabu phase.
        candidates: How many pivots are tried for each move. Half were the best at the last one.
        tenure: A move is tabu for a random number of iterations, from half of this to this.
        restarts: It stops when this many tabu phases in a row have failed.
        polish: Optimise over the face of the inducible region that is priced at each point met,
            rational or not. That changes the path, so the book's search is run as well.
    """

    name = "tabu"
    source = "Gendreau, Marcotte and Savard (1996); Bard (1998), 9.3"
    exact = False
    dense = True

    iterations: int = 30
    candidates: int = 10
    tenure: int = 8
    restarts: int = 2
    polish: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish)
        require_whole(1, iterations=self.iterations, candidates=self.candidates)
        require_whole(0, tenure=self.tenure, restarts=self.restarts)

    def search(self, run: Run) -> None:
        if not self.polish:
            self._search(run)
            return
        with run.polishing():
            self._search(run)
        run.say("search again without polishing, for the method's own value")
        with run.apart() as bare:
            replace(self, polish=False)._search(bare)

    def _search(self, run: Run) -> None:
        halves, random = Halves(run), np.random.default_rng(run.context.settings.seed)
        u = halves.prices(halves.high_point().entries)
        for penalty in _PENALTIES:  # Algorithm INIT.
            u, gap = self._penalty_step(halves, u, penalty)
            if gap == 0:
                break
        self._improve_locally(halves)
        failures = 0
        while failures < self.restarts and (cut := _cut(halves)) is not None:
            if self._tabu_phase(halves, cut, _far_vertex(halves, cut, random), random):
                failures = 0
                self._improve_locally(halves)
            else:
                failures += 1

    def _tabu_phase(
        self, halves: Halves, cut: Polyhedron, vertex: Vertex, random: np.random.Generator
    ) -> bool:
        """Step 2 of algorithm TABU. Says whether it found a better point."""
        run, until = halves.run, Counter[tuple[str, int] | tuple[int, int]]()
        promising: list[int] = []
        visited, adjacent = set[bytes](), set[bytes]()
        for t in range(self.iterations):
            run.count()
            gap, u = _gap(halves, vertex.entries)
            run.say(f"tabu move {t}: the gap is {gap:.4g} at", halves.point(vertex.entries))
            if (self.polish or gap == 0) and improves(halves, u):
                return True
            edges = np.roll(vertex.finite_edges(), -t * self.candidates).astype(int).tolist()
            edges.sort(key=lambda k: vertex.basis[k] not in promising)
            visited.add(vertex.basis.tobytes())
            adjacent.update(vertex.pivot(k).tobytes() for k in edges)
            if not edges or adjacent <= visited or gap == 0:  # There is nowhere new to go.
                return False

            merits, progress = {}, t / self.iterations
            for k in edges[: self.candidates]:
                r, s = int(vertex.basis[k]), int(vertex.blocking[k])  # The slacks in and out.
                left = [max(until[tag] - t, 0) for tag in (("in", r), ("out", s), (r, s))]
                tabu, share = left[0] + left[1] + 2 * left[2], _gap(halves, vertex.end(k))[0] / gap
                merits[k] = share + (1 - progress) * tabu
                if share == 0 or share < (progress / 2 if tabu else 1):  # The second is aspiration.
                    merits[k] = -math.inf
                    break
            k, *rest = sorted(merits, key=merits.__getitem__)
            promising = vertex.basis[rest[: self.candidates // 2]].tolist()
            r, s = int(vertex.basis[k]), int(vertex.blocking[k])
            for tag in (("in", s), ("out", r), (r, s)):
                until[tag] = t + 1 + int(random.integers(self.tenure // 2, self.tenure + 1))
            vertex = cut.vertex(vertex.pivot(k))
        gap, u = _gap(halves, vertex.entries)
        return (self.polish or gap == 0) and improves(halves, u)

    def _penalty_step(self, halves: Halves, u: Floats, penalty: float) -> tuple[Floats, float]:
        """Steps 1 and 2 of INIT and of TINI: the new multipliers, and the gap that is left."""
        halves.run.count()
        gap, u = _gap(halves, halves.penalised(u, penalty).entries)
        halves.run.say(f"M = {penalty:g}: the gap is {gap:.4g}")
        if self.polish or gap == 0:
            halves.face(u)
        return u, gap

    def _improve_locally(self, halves: Halves) -> None:
        """Algorithm TINI, which lowers the penalty while the point stays rational; then descent."""
        if halves.best is not None:
            u = halves.best[1]
            for penalty in _PENALTIES[::-2]:
                u, gap = self._penalty_step(halves, u, penalty)
                if gap > 0:
                    break
        descend(halves, only_rational=not self.polish)


def _gap(halves: Halves, entries: Floats) -> tuple[float, Floats]:
    """The gap function g, and the multipliers that attain it."""
    u = halves.prices(entries)
    return halves.gap(entries, u), u


def _cut(halves: Halves) -> Polyhedron | None:
    """The points of S just below the incumbent, if there are any; all of S without one."""
    run, program = halves.run, halves.primal
    if (best := run.context.objective / halves.unit - program.offset) < math.inf:
        room = (run.context.objective - run.context.bound) / halves.unit
        level = best - min(_BELOW * (1 + abs(best)), room / 2)
        program = program.with_rows([program.cost], level, level)
    solution = run.minimise(LinearSolver(program, run.context))
    return None if solution is None else Polyhedron(run, program, solution.entries)


def _far_vertex(halves: Halves, cut: Polyhedron, random: np.random.Generator) -> Vertex:
    """Step 1 of algorithm TABU: pivot at random, then for as long as that leads further away."""
    vertex, n = cut.vertex(cut.start), halves.primal.width
    home = (vertex.entries if halves.best is None else halves.best[0])[:n]
    for _ in cut.start[:_RANDOM_PIVOTS]:
        if edges := vertex.finite_edges():
            vertex = cut.vertex(vertex.pivot(random.choice(edges)))
    for _ in cut.start:
        away = {k: np.linalg.norm(vertex.end(k)[:n] - home) for k in vertex.finite_edges()}
        if max(away.values(), default=0.0) <= np.linalg.norm(vertex.entries[:n] - home):
            break
        vertex = cut.vertex(vertex.pivot(max(away, key=lambda k: float(away[k]))))
    return vertex
