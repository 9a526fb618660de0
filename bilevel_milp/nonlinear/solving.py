"""`solve` and `check` for a nonlinear problem, once it has been read."""

from __future__ import annotations

from dataclasses import replace

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.errors import UnsupportedError, listing
from bilevel_milp.methods.base import Method
from bilevel_milp.methods.sos1 import SOS1
from bilevel_milp.nonlinear.judge import check_point
from bilevel_milp.nonlinear.premises import premises
from bilevel_milp.nonlinear.problem import NonlinearProblem
from bilevel_milp.nonlinear.scip import require_scip
from bilevel_milp.nonlinear.search import Search
from bilevel_milp.nonlinear.taylor import tangent
from bilevel_milp.result import Check, Result
from bilevel_milp.solving.conclusion import report
from bilevel_milp.solving.progress import Display, interruptible
from bilevel_milp.solving.registry import Auto

_ON_SCIP = SOS1(solver="scip")


def solve_on_scip(
    problem: NonlinearProblem,
    method: Method,
    context: Context,
    display: Display,
    pessimistic: bool,
    assume_convex: bool,
) -> Result:
    if pessimistic:
        raise UnsupportedError(
            f"The pessimistic response cannot handle {problem.term}. Solve optimistically, and "
            "read the worst case in the result's check."
        )
    if not isinstance(method, Auto) and method != _ON_SCIP:
        raise UnsupportedError(
            f"Method '{method.name}' cannot handle {problem.term}. Use method 'auto', which hands "
            "such a model to SCIP."
        )
    given = premises(problem, assume_convex)
    require_scip(problem.term)

    display.sign, search = problem.outline.leader.sign, Search(problem, given, context)
    with borrowed_threads():
        try:
            with interruptible(context):
                outcome = search.run()
        finally:
            display.close(context)
    if given.assumed:
        note = f"Convexity was assumed for {listing(given.assumed)}. {outcome.note}"
        outcome = replace(outcome, note=note.strip())
    best = search.best
    local = problem.outline if best is None else tangent(problem, best.point)
    return report(local, _ON_SCIP.label, outcome, context, best, search.rejection)


def check_values(problem: NonlinearProblem, point: Floats, assume_convex: bool) -> Check:
    return check_point(problem, premises(problem, assume_convex), point, Context())[0]
