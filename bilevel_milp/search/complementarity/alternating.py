"""The penalty alternating direction method of Kleinert and Schmidt, as a primal heuristic.

It minimises `F + K s'u` over the primal block and the dual block in turn, with `K` growing. Then it
makes tight every pair whose multiplier is positive: any solution of that piece is feasible.
"""

import math

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Verdict
from bilevel_milp.engine.dense import hot_solver
from bilevel_milp.search import Path
from bilevel_milp.search.complementarity.blocks import MANY_PAIRS
from bilevel_milp.search.complementarity.multipliers import Multipliers
from bilevel_milp.search.complementarity.relaxation import PrimalRelaxation, PrimalSolution

_SHARE = 0.1  # LPs that it may solve for each node.
_ALTERNATIONS = 20
_FIRST_PENALTY = 0.3  # As a share of what the objective may still lose.
_GROWTH = 2.0  # Of the penalty, whenever the gap hardly fell.


class AlternatingHeuristic:
    """`effort` counts the LPs solved."""

    def __init__(self, relaxation: PrimalRelaxation, dual: Multipliers) -> None:
        self._moves, self._dual, self._relaxation = (moves := relaxation.moves), dual, relaxation
        self._context, self._linear = relaxation.context, moves.program.hessian is None
        self._solver = hot_solver(moves.program, self._context, points_only=True)
        self.effort = 0

    def improve(self, vertex: PrimalSolution) -> None:
        due = self.effort <= 4 + _SHARE * self._relaxation.nodes
        if due and (values := self.point(vertex)) is not None:
            self._relaxation.offer(values)

    def point(self, vertex: PrimalSolution) -> Floats | None:
        """The entries of a point that beats the incumbent. Its multipliers are the dual block's."""
        pairs = self._moves.pairs
        if not self._price(vertex.distances[:pairs]):
            return None
        if not self._dual.gap() and not vertex.distances[pairs:].any():
            return vertex.values
        self._solver.restore(vertex.basis)
        is_urgent = pairs >= MANY_PAIRS and self._context.objective == math.inf
        if is_urgent and (first := self.piece()) is not None:  # Alternating may take seconds.
            self._relaxation.offer(first)
        if self._linear and vertex.basis is not None and not self._alternate(vertex):
            return None
        return self.piece()

    def piece(self) -> Floats | None:
        """Solve the piece of the dual block's last multipliers, and dive for whole integers."""
        moves = self._moves
        paths = [moves.extend(Path(), self._dual.values.nonzero()[0])]
        for _ in range(1 + min(2 * len(moves.integers), 200)):
            if not paths:
                break
            path = paths.pop()
            self._solver.set_bounds(*moves.follow(path)[:2])
            self.effort += 1
            if self._solver.solve(self._context.objective) is not Verdict.OPTIMAL:
                continue
            values = self._solver.values()
            targets, distances = moves.measure(values)
            fractional = 2 * moves.pairs + distances[2 * moves.pairs :].nonzero()[0]
            if not len(fractional):
                return values
            nearest = fractional[np.argmin(distances[fractional])]
            paths += [moves.extend(path, [m], targets) for m in (moves.partner[nearest], nearest)]
        return None

    def _price(self, slacks: Floats) -> bool:
        self.effort += 1
        self._dual.aim(slacks)
        return self._dual.solve(np.zeros(len(slacks), dtype=bool)) is Verdict.OPTIMAL

    def _alternate(self, vertex: PrimalSolution) -> bool:
        moves, dual, solver = self._moves, self._dual, self._solver
        program, pairs, gap = moves.program, moves.pairs, dual.gap()
        if gap <= 0:
            return True
        room = min(self._context.objective - vertex.bound, abs(vertex.bound) + 1)
        penalty = _FIRST_PENALTY * room / gap
        solver.set_bounds(vertex.lower, vertex.upper)
        try:
            for _ in range(_ALTERNATIONS):
                pull = moves.slacks.gradient(program, dual.weights * dual.values)
                solver.set_cost(program.cost + penalty * pull)
                self.effort += 1
                if solver.solve() is not Verdict.OPTIMAL:
                    return False
                if not self._price(moves.measure(solver.values())[1][:pairs]):
                    return False
                if (left := dual.gap()) <= tolerances.ZERO:
                    break
                penalty, gap = penalty * (_GROWTH if left > 0.7 * gap else 1.0), left
            return True
        finally:
            solver.set_cost(program.cost)
