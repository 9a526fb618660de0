"""Bard's grid search; Bard (1998), section 9.2.3.

Minimise `weight * F + (1 - weight) * f` over S, for the largest weight at which the result is
rational. That finds the optimum only if it is Pareto optimal for the two players.
"""

from dataclasses import dataclass

from bilevel_milp.classic.form import Halves
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.classic.vertex_search import descend
from bilevel_milp.errors import require_flag, require_whole
from bilevel_milp.problem import linking


@dataclass(frozen=True)
class Grid(Classic):
    """Weigh the two objectives against each other. A node is one weight.

    Attributes:
        steps: The weight falls from 1 to 0 in this many steps, until a point is rational.
        bisections: How often the last step is then halved.
        polish: Optimise over each face of the inducible region that is met, and end by descent.
    """

    name = "grid"
    source = "Bard (1998), 9.2.3"
    exact = False

    steps: int = 20
    bisections: int = 10
    polish: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish)
        require_whole(1, steps=self.steps)
        require_whole(0, bisections=self.bisections)

    def search(self, run: Run) -> None:
        halves, held = Halves(run), linking(run.problem)
        halves.high_point()

        def is_rational(weight: float) -> bool:
            run.count()
            cost = weight * halves.primal.cost + (1 - weight) * halves.follower_cost
            entries = halves.lowest(cost).entries  # (9.5)
            u = halves.prices(entries)
            rational = halves.gap(entries, u) == 0
            verdict = "rational" if rational else "not rational"
            run.say(f"weight {weight:.6g}: {verdict} at", halves.point(entries))
            if rational:
                halves.response(u, entries, held)
            if self.polish:
                with run.polishing():
                    halves.face(u)
            return rational

        weights = (k / self.steps for k in range(self.steps, -1, -1))
        if (low := next(filter(is_rational, weights), 1.0)) < 1:
            high = low + 1 / self.steps
            for _ in range(self.bisections):
                middle = (low + high) / 2
                low, high = (middle, high) if is_rational(middle) else (low, middle)
        if self.polish:
            with run.polishing():
                descend(halves)
