"""The high-point relaxation at a node: an LP over both levels' rows; Bard (1998), section 6.4.2.

It leaves out integrality and the follower's optimality. A node is a *box*: the entries' upper
bounds, then their negated lower bounds, so that every change of a bound lowers one number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.lattice import step_of
from bilevel_milp.engine.lazy_rows import LazySolver
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search import Cut, Node, NodeSolution, Origin, Path, PathRelaxation

Change = tuple[int, float]
"""A place in a box, and its new value."""

Split = list[list[Change]]
"""The changes that make each child. The last child is searched first."""
_HELD = 40  # Past this many more cuts in the LP, the slack ones leave it.
SURELY = 0.99
"""Of a step of the objective, the share that is safe from an LP's error."""


@dataclass(slots=True)
class HighPointSolution(NodeSolution):
    """If the LP is unbounded, `objective` is `-inf` and the point is any feasible one."""

    path: Path
    depth: int
    box: Floats
    objective: float
    entries: Floats
    point: Floats
    fractional: Ints
    fractional_linking: Ints
    basis: Any

    def respond(self, oracle: FollowerOracle) -> Floats | None:
        """The optimal response to the rounded decision. With it, the decision is offered."""
        return oracle.offer(self.point, oracle.context, warm=not len(self.fractional))

    def child(self, changes: list[Change], origin: Origin | None = None) -> Node:
        places, targets = zip(*changes, strict=True)
        return Node(self.bound, Path(self.path, places, targets), self.basis, origin)

    def children(self, split: Split | None) -> list[Node] | None:
        return None if split is None else list(map(self.child, split))


class HighPointRelaxation(PathRelaxation[HighPointSolution]):
    """`program` extends the form's. `step` is that between its objective's values, or 0.

    It either `takes_cuts`, or generates its own rows and keeps a basis for each node.
    """

    def __init__(
        self,
        form: StandardForm,
        program: Program,
        limit: SearchLimit,
        context: Context,
        takes_cuts: bool,
    ) -> None:
        self.program, self.context = program, context
        self.solver = (LinearSolver if takes_cuts else LazySolver)(program, context)
        self.whole = np.flatnonzero(program.integer)
        self.step = step_of(program.cost, program.integer)
        self.root, self.node_bytes = Node(-math.inf, Path()), len(program.lower)
        self._limit, self._is_linking = limit, np.isin(np.arange(program.width), form.linking)
        self._last: HighPointSolution | None = None
        self._cuts, self._most_cuts = np.zeros(0), _HELD  # The upper limit of each.
        self._purged_at: Path | None = None
        self.least_whole = math.inf
        """The least objective of an integer point so far, bilevel feasible or not."""

    def solve(self, node: Node) -> HighPointSolution | Verdict:
        (box, depth), solver, whole = self._box(node.path), self.solver, self.whole
        if not self._limit.allows(depth, box):
            return Verdict.FAILED
        solver.restore(node.basis)
        if (verdict := self.run(box)) is Verdict.UNBOUNDED:
            verdict, objective, entries = Verdict.OPTIMAL, -math.inf, solver.values()
        elif verdict is Verdict.OPTIMAL:
            objective, entries = solver.objective, solver.values()
        if verdict is not Verdict.OPTIMAL:
            return verdict
        values = entries[whole]
        fractional = whole[np.abs(values - values.round()) > self.program.integrality[whole]]
        if not len(fractional):
            self.least_whole = min(self.least_whole, objective)
        bound = max(node.bound, self._rounded_up(objective))
        wanted = isinstance(solver, LazySolver) and bound < self.context.cutoff
        self._last = HighPointSolution(
            *(node.path, depth, box, objective, entries, entries[: self.program.width]),
            *(fractional, fractional[self._is_linking[fractional]]),
            basis=solver.basis() if wanted else None,
            bound=bound,
        )
        return self._last

    def run(self, box: Floats) -> Verdict:
        """Solve the LP on a box, which propagation may shrink first."""
        if isinstance(self.solver, LazySolver) and not self.solver.propagation.tighten(box):
            return Verdict.INFEASIBLE
        self.solver.set_bounds(-box[len(box) // 2 :], box[: len(box) // 2].copy())
        return self.solver.solve()

    def add_cuts(self, solution: HighPointSolution, cuts: Sequence[Cut]) -> None:
        """Slack cuts leave only once a node, or the rounds of cuts might never end."""
        assert isinstance(self.solver, LinearSolver)
        if len(self._cuts) > self._most_cuts and solution.path is not self._purged_at:
            slack = self._cuts - solution.entries[len(self.program.lower) :] > tolerances.CUT
            self.solver.delete_rows(np.flatnonzero(slack))
            self._cuts = self._cuts[~slack]
            self._most_cuts = len(self._cuts) + _HELD
        rows, upper = map(np.array, zip(*cuts, strict=True))
        self.solver.add_rows(rows, np.full(len(upper), -np.inf), upper)
        self._cuts, self._purged_at = np.append(self._cuts, upper), solution.path

    def lessons(self) -> Floats:
        return np.array([self.least_whole])

    def adopt(self, lessons: Floats) -> None:
        self.least_whole = min(self.least_whole, lessons.item())

    def _box(self, path: Path) -> tuple[Floats, int]:
        """The box at the end of a path, and how many changes led there."""
        if (last := self._last) is not None and path.parent is last.path:
            box, depth, path = last.box.copy(), last.depth, path._replace(parent=None)
        else:
            box, depth = np.concatenate([self.program.upper, -self.program.lower]), 0
        places, targets = path.unrolled()
        np.minimum.at(box, np.array(places, dtype=int), targets)
        return box, depth + len(places)

    def _rounded_up(self, objective: float) -> float:
        """The LP's objective, raised to a value that an integer point can have."""
        if not self.step or math.isinf(objective):
            return objective
        steps = (objective - self.program.offset) / self.step
        steps = math.ceil(steps - (1 - SURELY) - tolerances.ZERO * abs(steps))
        return self.program.offset + self.step * steps


def place_of(entry: Ints, sign: Floats, size: int) -> Ints:
    """Where a box of `size` entries keeps the greatest value of `sign` times the entry."""
    return np.where(sign > 0, entry, entry + size)


def first_broken(places: Ints, limits: Floats, beyond: Floats, length: int) -> Split:
    """A child for each limit, in which it is the first to be broken, and one in which all hold.

    A broken limit's quantity is at least `beyond`. `length` is that of the box.
    """
    held = list(zip(places.tolist(), limits.tolist(), strict=True))
    broken = zip(((places + length // 2) % length).tolist(), (-beyond).tolist(), strict=True)
    return [*([*held[:k], change] for k, change in enumerate(broken)), held]


def around(box: Floats, columns: Ints, values: Floats) -> Split:
    """Below, above and at its value for one of these integer columns; empty if all are fixed."""
    size = len(box) // 2
    for j, at in zip(columns.tolist(), values.tolist(), strict=True):
        if box[j] + box[size + j] > 0.5:
            return [[(j, at - 1)], [(size + j, -at - 1)], [(j, at), (size + j, -at)]]
    return []
