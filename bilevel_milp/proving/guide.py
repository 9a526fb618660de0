"""The ordinary search's plug-ins as a guide: they choose the splits, and give weights to round.

Their bounds from the tableau only choose. Each region that they would drop gets an LP of its own.
"""

from collections.abc import Callable

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.proving.part import Part
from bilevel_milp.replay.steps import Case
from bilevel_milp.search import Path
from bilevel_milp.search.complementarity.alternating import AlternatingHeuristic
from bilevel_milp.search.complementarity.blocks import Block, split
from bilevel_milp.search.complementarity.branching import DisjunctiveBranching
from bilevel_milp.search.complementarity.conflicts import (
    ClausePool,
    ConflictAnalysis,
    evident_clauses,
)
from bilevel_milp.search.complementarity.multipliers import Multipliers
from bilevel_milp.search.complementarity.pseudocosts import RULES, BranchingScores, Pseudocosts
from bilevel_milp.search.complementarity.relaxation import PrimalRelaxation
from bilevel_milp.search.complementarity.solve import gap_weights


class Guide(PrimalRelaxation):
    """Its points go to `propose`, with whether a ray starts there, and not to the context."""

    def __init__(
        self, part: Part, context: Context, propose: Callable[[Floats, bool], None]
    ) -> None:
        blocks, self._part, self._propose = split(part.system), part, propose
        super().__init__(blocks, weights := gap_weights(part.system, part.scaling, blocks), context)
        self.scores = BranchingScores(RULES["reliability"], self, Pseudocosts(len(self.moves)))
        self.conflicts = self.heuristic = analysis = None
        if blocks.dual is not None:
            self.multipliers = self.conflicts = Conflicts(part, blocks.dual, weights, context)
            clauses = ClausePool(evident_clauses(blocks.dual))
            analysis = ConflictAnalysis(self.conflicts, clauses, self.scores)
            self.heuristic = AlternatingHeuristic(self, self.conflicts)
        self.rule = DisjunctiveBranching(self.moves, weights, self.scores, analysis, context)
        self._number = {j: k for js in (part.multipliers, part.integers) for k, j in enumerate(js)}

    def weights(self, is_ray: bool) -> Floats:
        """Those on the part's rows, after a solve that ended with a bound or with a Farkas ray."""
        duals = self._solver.duals()
        return _on_rows(self._part, self._blocks.primal, -duals if is_ray else duals)

    def case(self, move: int, target: float) -> Case:
        part, pairs = self._part, self.moves.pairs
        if move < 2 * pairs:
            return "slack" if move < pairs else "multiplier", part.multipliers[move % pairs], 0
        is_up, k = divmod(move - 2 * pairs, len(part.integers))
        return ">=" if is_up else "<=", part.integers[k], round(target)

    def extended(self, path: Path, case: Case) -> Path:
        """The path with the move that a case stands for."""
        (kind, column, value), pairs = case, self.moves.pairs
        if kind in ("slack", "multiplier"):
            return self.moves.extend(path, [self._number[column] + pairs * (kind == "multiplier")])
        move = 2 * pairs + self._number[column] + len(self._part.integers) * (kind == ">=")
        return Path(path, (move,), (float(value),))

    def offer(self, values: Floats, unbounded: bool = False) -> None:
        program, dual = self.moves.program, self.multipliers
        if unbounded or program.objective(values[: program.width]) < self.context.cutoff:
            self._propose(self._blocks.join(values, dual.entries if dual else None), unbounded)

    def _with_integers(self, lower: Floats, upper: Floats, bounded: bool) -> Verdict:
        """A MIP solver gives no evidence, so it is not asked."""
        return Verdict.FAILED


class Conflicts(Multipliers):
    """The dual block, which keeps the Farkas ray behind each clause that it finds."""

    def __init__(self, part: Part, block: Block, weights: Floats, context: Context) -> None:
        super().__init__(block, weights, context)
        self._part, self._block = part, block
        self._rays: dict[int, Floats] = {}

    def blamed(self) -> Mask | None:
        if (blamed := super().blamed()) is not None:
            self._rays[_bits(blamed)] = _on_rows(self._part, self._block, -self._solver.duals())
        return blamed

    def refutation(self, zero: Mask) -> tuple[tuple[int, ...], Floats] | None:
        """Some of the pairs whose multipliers are `zero`, and the ray that shows they cannot be."""
        others = ~_bits(zero)
        clause = next((bits for bits in reversed(self._rays) if not bits & others), None)
        if clause is None:
            if self.solve(zero) is not Verdict.INFEASIBLE or (blamed := self.blamed()) is None:
                return None
            clause = _bits(blamed)
        return tuple(k for k in zero.nonzero()[0].tolist() if clause >> k & 1), self._rays[clause]


def _bits(mask: Mask) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _on_rows(part: Part, block: Block, duals: Floats) -> Floats:
    """Where bounds cross there are no duals, and no weights are needed."""
    weights = np.zeros(len(block.entries))
    if len(duals):
        weights[block.entries] = duals
    return weights[part.width :]
