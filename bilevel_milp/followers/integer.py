"""The oracle for one of several integer followers, whose costs may depend on the decision.

At a point `z` the follower solves `min (d + C z)'y` over its own rows, as a MILP with no gap. If it
has a second goal, it then minimises that over its optimal responses. All data are scaled.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, rounding, submatrix, under_identity
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.followers.known import KnownResponses


@dataclass(frozen=True, eq=False)
class Goal:
    """`cost` and `prices` are `d` and `C`. At a point of the master problem, `paid @ z` is what the
    follower pays. Two responses' costs differ by a multiple of `step`, unless that is 0."""

    cost: Floats
    prices: sparse.csr_array
    paid: Floats
    step: float

    def at(self, point: Floats) -> Floats:
        """The cost of each of the follower's variables. What cancels is exactly zero."""
        cost, terms = self.cost + self.prices @ point, abs(self.prices) @ np.abs(point)
        return np.where(np.abs(cost) > tolerances.ROUNDING * terms, cost, 0.0)

    def fixed(self, which: Mask, point: Floats) -> Self:
        """With the costs of some of the follower's variables as they are at the point."""
        prices = sparse.csr_array(self.prices * ~which[:, None])
        return replace(self, cost=np.where(which, self.at(point), self.cost), prices=prices)

    def tie(self, point: Floats, response: Floats) -> float:
        """How much more than this response another may cost, and still be as good."""
        terms = (np.abs(self.cost) + abs(self.prices) @ np.abs(point)) @ np.abs(response)
        return rounding(float(terms)) + (tolerances.ZERO if self.step else tolerances.TIGHT)


class Reply(NamedTuple):
    """A response, or a direction that improves the goal at `stage`."""

    values: Floats
    is_direction: bool = False
    stage: int = 0


class IntegerFollower:
    """
    Attributes:
        own: Its columns `y`.
        moving: Those of them that are continuous, and follow a continuous decision.
        program, of_others: Its rows' part in `y`, with their limits, and their other part.
        picks_one: Whether it picks at most one of its binaries, at fixed costs.
        entries: Its columns and then its rows, over all columns.
        seen: The columns on which its response depends.
    """

    def __init__(
        self,
        master: Program,
        entries: Mask,
        moving: Mask,
        goals: list[Goal],
        picks_one: bool,
        context: Context,
    ) -> None:
        columns, rows = entries[: master.width], entries[master.width :]
        self.own: Ints = np.flatnonzero(columns)
        self.moving, self.goals, self.picks_one, self._context = moving, goals, picks_one, context
        self.program = replace(master.part(entries), offset=0.0, hessian=None)
        everything = submatrix(master.matrix, rows, np.ones(master.width, dtype=bool))
        self.of_others = sparse.csr_array(everything * ~columns)
        self.of_others.eliminate_zeros()
        self.entries = under_identity(master.matrix)[entries]
        used = [self.of_others.indices, *(goal.prices.indices for goal in goals)]
        self.seen: Ints = np.unique(np.concatenate(used))
        width = len(self.own) + len(self.seen)
        self._known = KnownResponses[Reply | None](width, context, is_milp=True)
        self.held: tuple[tuple[int, float], ...] = ()
        self._at_prices: dict[object, Self] = {}

    def respond(self, point: Floats) -> Reply | None:
        """An optimal response, or else a ray. None if it has no response, or was not solved."""
        return self._known.at(point[self.seen], lambda: self._solve(point))

    def at_prices(self, point: Floats) -> Self:
        """The same follower where the moving variables' prices are `held` at the point's."""
        columns = np.unique(np.concatenate([g.prices[self.moving].indices for g in self.goals]))
        if not (held := tuple(zip(columns.tolist(), (point[columns] + 0.0).tolist(), strict=True))):
            return self
        if held not in self._at_prices:
            new = self._at_prices[held] = copy(self)
            new.goals, new.held = [goal.fixed(self.moving, point) for goal in self.goals], held
        return self._at_prices[held]

    def _solve(self, point: Floats) -> Reply | None:
        taken = np.pad(self.of_others @ point, (len(self.own), 0))
        lower, upper = self.program.lower - taken, self.program.upper - taken
        program, response = replace(self.program, lower=lower, upper=upper), point[self.own]
        for stage, goal in enumerate(self.goals):
            program = replace(program, cost=goal.at(point))
            start = response if program.satisfies(response) else None
            verdict, response = solve_to_zero_gap(program, self._context, start)
            if verdict is Verdict.UNBOUNDED:
                return self._ray(program, stage)
            if verdict is not Verdict.OPTIMAL:
                return None
            slack = goal.tie(point, response) * (not program.cost[~program.integer].any())
            program = program.with_rows([program.cost], upper=program.objective(response) + slack)
        return Reply(response + 0.0)

    def _ray(self, program: Program, stage: int) -> Reply | None:
        """A vertex of the recession cone within the unit box, so that there are finitely many."""
        cone, n = program.recession_cone(), program.width
        cone.lower[:n], cone.upper[:n] = cone.lower[:n].clip(-1), cone.upper[:n].clip(None, 1)
        solver = LinearSolver(cone, self._context)
        solved = solver.solve() is Verdict.OPTIMAL
        return Reply(solver.point() + 0.0, True, stage) if solved else None
