"""The plug-ins of ordinary integer programming.

Variable branching makes the children `z_j <= floor(v)` and `z_j >= ceil(v)` (Bard (1998), section
3.2.3), chosen by pseudocosts. Reduced-cost fixing keeps `z_j` within `gap / |c_j|` of its bound.
The rounding heuristic lets the follower respond to the nearest integer decision.
"""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Verdict
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.relaxation import SURELY, HighPointRelaxation, HighPointSolution, place_of
from bilevel_milp.search import BranchingRule, Node, Origin, Path

_MOST_TRIALS = 8  # Variables that strong branching tries at one node.
_ROUNDING_EVERY = 200  # At most this many nodes pass between tries of the rounded decision.


class VariableBranching(BranchingRule[Node, HighPointSolution]):
    """Pseudocosts are the mean rise of the objective for a unit of rounding, by place in a box."""

    def __init__(self, relaxation: HighPointRelaxation, linking_first: bool) -> None:
        self._relaxation, self._linking_first = relaxation, linking_first
        self._rises, self._counts = np.zeros((2, 2 * len(relaxation.program.lower)))

    def learn(self, node: Node, solution: HighPointSolution | None) -> None:
        if solution and (origin := node.origin):
            self._record(origin.move, origin.distance, solution.objective - origin.objective)

    def branch(self, node: Node, solution: HighPointSolution) -> list[Node] | None:
        columns, objective, relaxation = solution.fractional, solution.objective, self._relaxation
        if self._linking_first and len(solution.fractional_linking):
            columns = solution.fractional_linking
        if not len(columns):
            return None
        places = np.array([columns, columns + len(solution.box) // 2])
        values = np.array([solution.point[columns], -solution.point[columns]])
        targets, distances = np.floor(values), values % 1
        if len(columns) > 1 and math.isfinite(objective):
            most = min(relaxation.context.cutoff - objective, 1 + abs(objective))
            untried = np.flatnonzero(self._counts[places].min(axis=0) == 0)[:_MOST_TRIALS]
            for at in ((side, k) for k in untried.tolist() for side in (0, 1)):
                child = solution.box.copy()
                child[places[at]] = targets[at]
                solved = relaxation.run(child) is Verdict.OPTIMAL
                rise = relaxation.solver.objective - objective if solved else most
                self._record(places[at], distances[at], min(rise, most))

        rises = self._rises[places] / np.maximum(self._counts[places], 1) * distances
        rises += (tolerances.CHECK + rises.max() / 100) * distances
        k = (rises[0] * rises[1]).argmax()
        sides = zip(places[:, k].tolist(), targets[:, k].tolist(), distances[:, k], strict=True)
        children = [solution.child([(i, to)], Origin(i, far, objective)) for i, to, far in sides]
        return children if distances[0, k] > 0.5 else children[::-1]  # The nearer one comes last.

    def lessons(self) -> Floats:
        return np.array([self._rises, self._counts])

    def adopt(self, lessons: Floats) -> None:
        """For each place, whoever has seen it more often knows best."""
        better = lessons[1] > self._counts
        self._rises[better], self._counts[better] = lessons[:, better]

    def _record(self, place: int, distance: float, rise: float) -> None:
        if math.isfinite(rise) and distance > tolerances.CHECK:
            self._rises[place] += max(rise, 0.0) / distance
            self._counts[place] += 1


@dataclass
class ReducedCostFixing:
    relaxation: HighPointRelaxation

    def propagate(self, solution: HighPointSolution) -> None:
        relaxation, box = self.relaxation, solution.box
        room = relaxation.context.objective - SURELY * relaxation.step - solution.objective
        if not 0 < room < math.inf:
            return
        rates = relaxation.solver.duals()[relaxation.whole]
        priced = np.abs(rates) > tolerances.PRICED
        columns, rates = relaxation.whole[priced], rates[priced]
        places = place_of(columns, rates, len(box) // 2)
        reach = np.floor(room / (np.abs(rates) - tolerances.LP_FEASIBILITY) + tolerances.CHECK)
        targets = reach - box[place_of(columns, -rates, len(box) // 2)]
        if (tighter := targets < box[places]).any():
            places, targets = places[tighter], targets[tighter]
            box[places] = targets
            solution.path = Path(solution.path, tuple(places.tolist()), tuple(targets.tolist()))
            solution.depth += len(places)


@dataclass
class Rounding:
    oracle: FollowerOracle
    due: int = 0

    def improve(self, solution: HighPointSolution) -> None:
        nodes = self.oracle.context.nodes
        if len(solution.fractional) and nodes >= self.due:
            self.due = nodes + min(10 + nodes, _ROUNDING_EVERY)
            solution.respond(self.oracle)
