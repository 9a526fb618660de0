"""The vertices and edges of a program's feasible region, by dense pivots.

Each finite side of an entry is a *line* with a slack. A *basis* is a set of tight lines that fixes
a vertex. Degeneracy is met by perturbation: every line outside the first basis is moved out by a
random, infinitely small amount. Each edge then ends at one line, and the bases reached in this way
form a connected graph that touches every vertex.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.classic.run import Run
from bilevel_milp.engine.program import Program, Slacks
from bilevel_milp.problem import Floats, Ints, Problem

_MOST_ENTRIES = 3000  # A tableau then takes some tens of megabytes, and a fraction of a second.


def too_large(problem: Problem) -> str | None:
    """The refusal of a method that keeps a dense tableau."""
    if (size := len(problem.columns) + len(problem.rows)) <= _MOST_ENTRIES:
        return None
    return f"{size:,} variables and constraints, as its dense tableau holds {_MOST_ENTRIES:,}"


class Vertex(NamedTuple):
    """Edge `k` loosens line `basis[k]`, runs along `edges[k]`, and after `lengths[k]` meets line
    `blocking[k]`. An edge without end has the length `inf`."""

    basis: Ints
    entries: Floats
    edges: Floats
    lengths: Floats
    blocking: Ints

    def finite_edges(self) -> list[int]:
        return np.flatnonzero(self.lengths < np.inf).tolist()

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
    if that point is optimal. Directions that no line bounds, forwards or backwards, are held."""

    def __init__(self, run: Run, program: Program, entries: Floats) -> None:
        self._run, lower, upper = run, program.lower, program.upper
        entry, is_upper = np.nonzero(np.isfinite([lower, upper]).T & (lower < upper)[:, None])
        bound = np.where(is_upper, upper[entry], lower[entry])
        self.lines = lines = Slacks(entry, 1.0 - 2.0 * is_upper, bound)

        # One direction a column. Each in turn is spent on an equality, or tied to a line.
        directions = np.hstack([np.eye(program.width), program.matrix.T.toarray()])
        unspent, tied = np.ones(program.width, dtype=bool), {}
        for e in np.flatnonzero(lower == upper).tolist():
            sizes = np.abs(directions[:, e]) * unspent
            if sizes.max(initial=0.0) > tolerances.ZERO:
                unspent[sizes.argmax()] = False
                self._eliminate(directions, int(sizes.argmax()), e)
        for k in np.flatnonzero(unspent).tolist():
            slack = np.maximum(lines.at(entries), 0.0)
            rate = lines.sign * directions[k, lines.entry]
            if len(moving := np.flatnonzero(np.abs(rate) > tolerances.ZERO)):
                # Go to the nearest line, either way; of several, to the one met most squarely.
                steps = np.where(slack > tolerances.ZERO, slack, 0.0)[moving] / np.abs(rate[moving])
                line = moving[np.lexsort((-np.abs(rate[moving]), steps))[0]]
                entries = entries - slack[line] / rate[line] * directions[k]
                self._eliminate(directions, k, lines.entry[line])
                tied[k] = line

        self.start: Ints = np.sort(np.array(list(tied.values()), dtype=np.int32))
        self._origin, self._directions = entries, directions[list(tied)]
        self._shift = np.random.default_rng(0).uniform(1, 2, len(lines))
        self._shift[self.start] = 0.0

    def vertex(self, basis: Ints) -> Vertex:
        self._run.keep_time()
        lines, tight = self.lines, self.lines[basis]
        try:
            inverse = np.linalg.inv(self._directions[:, tight.entry] * tight.sign)
        except np.linalg.LinAlgError:
            raise self._run.trouble() from None
        edges: Floats = inverse @ self._directions
        entries = self._origin - tight.at(self._origin) @ edges
        slack, noise = lines.at(entries), tolerances.ZERO * (1 + np.abs(lines.bound))
        if (slack < -tolerances.CHECK * (1 + np.abs(entries).max(initial=0.0))).any():
            raise self._run.trouble()

        # The ratio test, for all edges at once. The perturbation breaks its ties.
        fall = -lines.sign * edges[:, lines.entry]
        shift = self._shift + self._shift[basis] @ fall
        slack = np.where(slack > noise, slack, 0.0)
        falls = fall > tolerances.ZERO * np.abs(edges).max(axis=1, initial=1.0, keepdims=True)
        fall = np.where(falls, fall, 1.0)
        lengths = np.where(falls, slack / fall, np.inf).min(axis=1, initial=np.inf)
        first = falls & (slack - lengths[:, None] * fall <= noise)
        blocking = np.where(first, shift / fall, np.inf).argmin(axis=1) if len(basis) else basis
        return Vertex(basis, entries, edges, lengths, blocking)

    def _eliminate(self, directions: Floats, k: int, entry: int) -> None:
        """Make direction `k` the only one that moves the entry."""
        self._run.keep_time()
        pivot = directions[k] / directions[k, entry]
        others = np.flatnonzero(directions[:, entry])
        directions[others] -= np.outer(directions[others, entry], pivot)
        directions[k] = pivot
