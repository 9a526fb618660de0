"""The subproblems of the two integer algorithms of Bard (1998), sections 6.4 and 6.5.

They are MILPs over the scaled high-point relaxation, and the follower's problem at one decision.
"""

import math

from bilevel_milp.arrays import Floats
from bilevel_milp.classic.run import Run, Solution
from bilevel_milp.engine import Verdict
from bilevel_milp.followers import oracle_for
from bilevel_milp.problem import linking
from bilevel_milp.reformulation.standard_form import StandardForm


class IntegerForm(StandardForm):
    """Integer columns have the unit 1, so their scaled values are their own.

    `held` marks the leader's variables in the follower's rows, as the book has them.
    """

    def __init__(self, run: Run) -> None:
        super().__init__(run.problem)
        self.run, self.unit, self.held = run, self.scaling.objective_unit, linking(run.problem)
        self.convex = not self.program.integer[self.own].any()
        """Whether the follower is continuous."""
        self._oracle = oracle_for(self, run.context)
        self._best: dict[bytes, Solution | None] = {}

    def respond(self, point: Floats) -> Solution | None:
        """Offer the leader's best point with these linking values and an optimal response."""
        point = self.program.settled(point)
        if (key := point[self.held].tobytes()) not in self._best:
            self._best[key] = best = self.solution(*self._oracle.complete(point, self.held))
            if best is not None:
                self.run.offer(self.scaling.restore(best.entries), best.value)
        return self._best[key]

    def solution(self, verdict: Verdict, point: Floats) -> Solution | None:
        """A MILP's point with the leader's objective there, or None if it is infeasible."""
        if verdict is Verdict.OPTIMAL:
            return Solution(point, self.program.objective(point) * self.unit)
        if verdict not in (Verdict.UNBOUNDED, Verdict.INFEASIBLE):
            raise self.run.trouble()
        return Solution(point, -math.inf) if verdict is Verdict.UNBOUNDED else None
