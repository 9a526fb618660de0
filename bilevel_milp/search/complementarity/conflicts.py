"""Find a clause that a node's slacks violate: pairs of which one must get a zero slack.

Ask the dual block for multipliers that are zero wherever a slack is positive. If there are none,
choose a violated pair and hold its multiplier at zero. That leaves the primal solution as it is,
so only the dual LP is solved again, and so on until it is infeasible. The chosen pairs that the
proof of infeasibility needs are the clause.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bilevel_milp.engine.highs import Verdict
from bilevel_milp.search.complementarity.clauses import ClausePool
from bilevel_milp.search.complementarity.multipliers import Multipliers
from bilevel_milp.search.complementarity.pseudocosts import BranchingScores
from bilevel_milp.search.complementarity.relaxation import PrimalSolution
from bilevel_milp.search.plugins import UnsolvedError


class ConflictAnalysis:
    """Clauses come back without the pairs whose multipliers the node already holds at zero."""

    def __init__(
        self, dual: Multipliers, clauses: ClausePool, scores: BranchingScores, pairs: int
    ) -> None:
        self._dual, self._clauses, self._scores, self._pairs = dual, clauses, scores, pairs

    def recall(self, vertex: PrimalSolution) -> list[int] | None:
        """The best violated clause among those known, if there is one."""
        pairs = self._pairs
        off = vertex.made[pairs : 2 * pairs]
        sizes = np.where(
            vertex.distances[:pairs] > 0, self._scores.sizes(vertex, slice(pairs)), np.inf
        )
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
