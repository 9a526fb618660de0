"""Conflict analysis: clauses `s_i = 0 for some i in C`, which hold in the whole tree.

Some can be read off single rows of the dual block: the logical relations of Hansen, Jaumard and
Savard (Bard (1998), section 5.3.4). To derive another, hold the multiplier of one violated pair
after another at zero, until the dual block is infeasible. That leaves the primal solution as it is.
The pairs that the Farkas proof needs are the clause.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, row_of_each
from bilevel_milp.engine import Verdict
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.search import UnsolvedError
from bilevel_milp.search.complementarity.blocks import Block, Blocks
from bilevel_milp.search.complementarity.multipliers import Multipliers
from bilevel_milp.search.complementarity.pseudocosts import BranchingScores
from bilevel_milp.search.complementarity.relaxation import PrimalSolution

_MOST_LEARNT = 20_000  # Members in all. Past this, the older half is forgotten.


def evident_clauses(dual: Block) -> list[Ints]:
    """A row that must be nonzero needs a positive value in a column that pushes it that way."""
    program, members = dual.program, dual.slacks
    n, matrix = program.width, program.matrix
    pair = np.full(n, -1)
    plain = (members.entry < n) & (members.sign > 0) & (members.bound == 0)
    pair[members.entry[plain]] = np.flatnonzero(plain)

    rows, columns = row_of_each(matrix), matrix.indices
    way = 1.0 * (program.lower[n:] > tolerances.PRICED) - (program.upper[n:] < -tolerances.PRICED)
    push = matrix.data * way[rows]
    helps = (push > 0) & (program.upper[columns] > 0) | (push < 0) & (program.lower[columns] < 0)
    spoilt = np.bincount(rows, helps & (pair[columns] < 0), len(way)) > 0
    helps &= ~spoilt[rows]
    pairs, starts = pair[columns[helps]], np.flatnonzero(np.diff(rows[helps], prepend=-1))
    return np.split(pairs, starts)[1:]


class ClausePool:
    """A pool of clauses, stored end to end so that all can be weighed at once."""

    def __init__(self, evident: list[Ints]) -> None:
        members = np.concatenate([np.zeros(0, dtype=int), *evident])
        self._pool = members, np.cumsum([0, *map(len, evident)])  # Two threads may replace it.
        self._evident, self._known = len(evident), set[float]()

    def add(self, *clauses: Ints) -> None:
        (members, ends), kept = self._pool, self._evident
        if len(members) - ends[kept] > _MOST_LEARNT:
            newer = (kept + len(ends)) // 2
            members = np.concatenate([members[: ends[kept]], members[ends[newer] :]])
            ends = np.concatenate([ends[:kept], ends[newer:] - ends[newer] + ends[kept]])
        ends = np.concatenate([ends, len(members) + np.cumsum([*map(len, clauses)], dtype=int)])
        self._pool = np.concatenate([members, *clauses]), ends

    def lightest(self, weights: Floats) -> Ints | None:
        """The clause whose members weigh least, unless every one weighs `inf`."""
        members, ends = self._pool
        if not len(members):
            return None
        totals = np.add.reduceat(weights[members], ends[:-1])
        k = totals.argmin()
        return members[ends[k] : ends[k + 1]] if totals[k] < np.inf else None

    def lessons(self) -> Ints:
        """The learnt clauses, end to end. The last member `i` of each is written `~i`."""
        members, ends = self._pool
        learnt, first = members.astype(np.int32), ends[self._evident]
        learnt[ends[self._evident + 1 :] - 1] ^= -1
        return learnt[first:]

    def adopt(self, lessons: Ints) -> None:
        """A clause that this pool has had, even if it is forgotten, is not taken again."""
        self._known.update(_marks(self.lessons())[0])
        marks, ends = _marks(lessons)
        members = np.maximum(lessons, ~lessons)
        new = {mark: k for k, mark in enumerate(marks) if mark not in self._known}
        self.add(*(members[ends[k] : ends[k + 1]] for k in new.values()))


def _marks(lessons: Ints) -> tuple[list[float], Ints]:
    """For each clause a number that others hardly ever share, and where the clauses end."""
    ends = np.append(0, np.flatnonzero(lessons < 0) + 1)
    return np.add.reduceat(np.cos(lessons + 0.3), ends[:-1]).tolist(), ends


def presolved(blocks: Blocks) -> tuple[Blocks, list[Ints]]:
    """Decide the pairs that need no search, and return the clauses that are then evident.

    A slack that cannot reach zero has no multiplier, and a clause of one pair is tight.
    """
    if blocks.dual is None:
        return blocks, []
    lower, upper = implied_bounds(blocks.primal.program, passes=1)
    least = np.minimum(blocks.primal.slacks.at(lower), blocks.primal.slacks.at(upper))
    dual = blocks.dual.with_zero(np.flatnonzero(least > tolerances.CHECK))
    clauses = evident_clauses(dual)
    forced = np.array([clause[0] for clause in clauses if len(clause) == 1], dtype=int)
    blocks = replace(blocks, primal=blocks.primal.with_zero(forced), dual=dual)
    return blocks, [clause for clause in clauses if len(clause) > 1]


class ConflictAnalysis:
    """Clauses come back without the pairs whose multipliers the node already holds at zero."""

    def __init__(self, dual: Multipliers, clauses: ClausePool, scores: BranchingScores) -> None:
        self._dual, self._clauses, self._scores = dual, clauses, scores
        self._pairs = len(dual.weights)

    def recall(self, vertex: PrimalSolution) -> list[int] | None:
        """The best violated clause among those known, if there is one."""
        pairs = self._pairs
        off = vertex.made[pairs : 2 * pairs]
        sizes = self._scores.sizes(vertex, slice(pairs))
        sizes[vertex.distances[:pairs] <= 0] = np.inf
        sizes[off] = 0.0
        clause = self._clauses.lightest(sizes)
        return None if clause is None else clause[~off[clause]].tolist()

    def derive(
        self, vertex: PrimalSolution, rule_out: Callable[[PrimalSolution], None]
    ) -> list[int] | None:
        """A new clause; or None, with the dual block's last multipliers complementary."""
        dual, pairs = self._dual, self._pairs
        chain: list[int] = []
        dual.aim(vertex.distances[:pairs], vertex.dual_basis)
        while True:
            zero = vertex.made[pairs : 2 * pairs].copy()
            zero[chain] = True
            verdict = dual.solve(zero)
            if verdict is Verdict.INFEASIBLE:
                if (blamed := dual.blamed()) is None:
                    return chain
                if len(clause := (blamed & zero).nonzero()[0]):
                    self._clauses.add(clause)
                return [pair for pair in chain if blamed[pair]]
            if verdict is not Verdict.OPTIMAL:
                raise UnsolvedError
            violations, basis = dual.prices * dual.values, dual.basis()
            if not len(violated := violations.nonzero()[0]):
                return None
            if not chain:
                vertex.dual_basis = basis
            pair = int(violated[self._scores.best(vertex, violated[None], violations[violated])])
            rule_out(vertex)
            if not vertex.made[pairs + pair]:
                chain.append(pair)
                vertex.dual_bases[pair] = basis
