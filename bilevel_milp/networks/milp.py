"""A MILP that is a relaxation of the bilevel problem, solved by HiGHS from a good start."""

from collections.abc import Callable

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.milp import completed
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.scaling import Scale

_OPTIONS = {"mip_pscost_minreliable": 2}  # With the default, strong branching takes most pivots.


class MILP:
    """Its bounds go to the context. Its points are in the units of the program as given."""

    def __init__(self, program: Program, context: Context) -> None:
        self._scaled = Scale().apply(program, context)
        self._context = context.through(self._scaled)
        self._context.highs_options = _OPTIONS | context.highs_options
        self._solver = LinearSolver(self._scaled.part, self._context)

    def relaxed(self) -> Floats | None:
        """The optimum without integrality, if there is one. Its value is a proved bound."""
        if self._solver.solve() is not Verdict.OPTIMAL:
            return None
        self._context.prove(self._solver.objective)
        return self._scaled.invert([self._solver.point()])

    def solve(self, start: Floats | None, on_point: Callable[[Floats], object]) -> None:
        """Only the integers of `start` count. Each point is a vertex for its own integers."""
        program, context = self._scaled.part, self._context

        def report(point: Floats) -> None:
            if (exact := completed(self._solver, program, point)) is not None:
                on_point(self._scaled.invert([exact]))

        if start is not None:
            start = completed(self._solver, program, start)
        claim = solve_mip(program, context, report, context.believe, start, light=True)
        for point in claim.points:
            report(point)
        context.believe(claim.bound)
