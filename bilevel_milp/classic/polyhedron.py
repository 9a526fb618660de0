"""The vertices and edges of a polyhedron, by simplex pivots; Bard (1998), section 2.3.

Each finite side of an entry is an inequality with a slack. A *basis* is a set of tight ones that
fixes a vertex. Degeneracy is met by perturbation: each one outside the first basis is moved out by
a random, infinitely small amount. Each edge then ends at one inequality, and the bases reached in
this way form a connected graph that touches every vertex.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, under_identity
from bilevel_milp.classic.form import denoised
from bilevel_milp.classic.run import Run
from bilevel_milp.engine import Program, Slacks


class Vertex(NamedTuple):
    """Edge `k` loosens inequality `basis[k]`, runs along `edges[k]`, and after `lengths[k]` meets
    inequality `blocking[k]`. An edge without end has the length `inf`."""

    basis: Ints
    entries: Floats
    edges: Floats
    lengths: Floats
    blocking: Ints

    def finite_edges(self) -> list[int]:
        return np.flatnonzero(self.lengths < np.inf).tolist()

    def slopes(self, cost: Floats) -> Floats:
        """The rate at which a cost on the columns rises along each edge."""
        return (self.edges[:, : len(cost)] * cost).sum(axis=1)

    def end(self, k: int) -> Floats:
        """The entries of an adjacent vertex."""
        return self.entries + self.lengths[k] * self.edges[k]

    def pivot(self, k: int) -> Ints:
        """The basis of an adjacent vertex."""
        basis = self.basis.copy()
        basis[k] = self.blocking[k]
        basis.sort()
        return basis


class Polyhedron:
    """`start` is the basis of a vertex that is reached from a feasible point, at no higher cost
    if that point is optimal. Directions that nothing bounds, either way, are held."""

    def __init__(self, run: Run, program: Program, entries: Floats) -> None:
        self._run, lower, upper = run, program.lower, program.upper
        entry, is_upper = np.nonzero(np.isfinite([lower, upper]).T & (lower < upper)[:, None])
        bound = np.where(is_upper, upper[entry], lower[entry])
        self.sides = sides = Slacks(entry, 1.0 - 2.0 * is_upper, bound)

        # One direction a column. Each is spent on an equality, tied to an inequality, or held.
        self._every = under_identity(program.matrix)
        directions, unspent = self._every.T.toarray(order="C"), np.ones(program.width, dtype=bool)
        self._sizes, held, tied = abs(self._every), [], []
        for e in np.flatnonzero(lower == upper).tolist():
            sizes = np.abs(directions[:, e]) * unspent
            if sizes.max(initial=0.0) > tolerances.ZERO:
                unspent[sizes.argmax()] = False
                self._eliminate(directions, int(sizes.argmax()), e)
                held.append(e)
        for k in np.flatnonzero(unspent).tolist():
            slack = denoised(sides.at(entries))
            rate = sides.sign * directions[k, sides.entry]
            moving = np.flatnonzero(np.abs(rate) > _noise(directions[k]))
            if not len(moving):
                held.append(k)
                continue
            # Go to the nearest inequality, either way; of several, to the one met most squarely.
            speed = np.abs(rate[moving])
            side = moving[np.lexsort((-speed, slack[moving] / speed))[0]]
            entries = entries - slack[side] / rate[side] * directions[k]
            self._eliminate(directions, k, sides.entry[side])
            tied.append(side)

        self.start: Ints = np.sort(np.array(tied, dtype=np.int32))
        at = np.clip(entries, lower, upper)[held]
        self._held = Slacks(np.array(held, dtype=int), np.ones(len(held)), at)
        self._shift = np.random.default_rng(0).uniform(1, 2, len(sides))
        self._shift[self.start] = 0.0

    def vertex(self, basis: Ints) -> Vertex:
        self._run.context.keep_time()
        sides, tight = self.sides, self.sides[basis] + self._held
        right = np.column_stack([tight.bound, np.eye(len(tight), len(basis)) * tight.sign[:, None]])
        try:
            solved = self._every @ splu(self._every[tight.entry].T).solve(right, "T")
        except RuntimeError:  # The basis is singular.
            raise self._run.trouble() from None
        entries, edges = solved[:, 0].copy(), solved[:, 1:].T
        terms = (self._sizes @ np.abs(entries[: self._sizes.shape[1]]))[sides.entry]
        slack, noise = sides.at(entries), tolerances.ZERO + tolerances.NEGLIGIBLE * terms
        if (slack < -tolerances.CHECK * (1 + terms)).any():
            raise self._run.trouble()
        slack[basis] = slack[slack <= noise] = 0.0
        entries[sides.entry[slack == 0]] = sides.bound[slack == 0]

        # The ratio test, for all edges at once. The perturbation breaks its ties.
        fall = -sides.sign * edges[:, sides.entry]
        shift = self._shift + (self._shift[basis, None] * fall).sum(axis=0)
        falls = fall > _noise(edges)
        fall = np.where(falls, fall, 1.0)
        lengths = np.where(falls, slack / fall, np.inf).min(axis=1, initial=np.inf)
        first = falls & (slack - lengths[:, None] * fall <= noise)
        blocking = np.where(first, shift / fall, np.inf).argmin(axis=1) if len(basis) else basis
        return Vertex(basis, entries, edges, lengths, blocking)

    def _eliminate(self, directions: Floats, k: int, entry: int) -> None:
        """Make direction `k` the only one that moves the entry."""
        self._run.context.keep_time()
        pivot = directions[k] / directions[k, entry]
        others = np.flatnonzero(directions[:, entry])
        directions[others] -= np.outer(directions[others, entry], pivot)
        directions[k] = pivot


def _noise(directions: Floats) -> Floats:
    """For each direction, the rate below which it does not move an entry at all."""
    return tolerances.ZERO * np.abs(directions).max(axis=-1, initial=1.0, keepdims=True)
