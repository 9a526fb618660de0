"""Read the status and the bound from the results that one of Pyomo's interfaces returns."""

import math
from numbers import Real
from typing import Any

import pyomo.environ as pyo

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Verdict
from bilevel_milp.engine.mip import SolverClaim

_Ended = pyo.TerminationCondition
_LIMITS = (
    *(_Ended.maxTimeLimit, _Ended.maxIterations, _Ended.maxEvaluations, _Ended.minFunctionValue),
    *(_Ended.feasible, _Ended.intermediateNonInteger, _Ended.other),
    *(_Ended.userInterrupt, _Ended.resourceInterrupt),
)
_VERDICTS = {
    **dict.fromkeys((_Ended.optimal, _Ended.globallyOptimal), Verdict.OPTIMAL),
    _Ended.infeasible: Verdict.INFEASIBLE,
    **dict.fromkeys((_Ended.unbounded, _Ended.infeasibleOrUnbounded), Verdict.UNBOUNDED),
    **dict.fromkeys(_LIMITS, Verdict.STOPPED),
}
_WITH_BOUND = (_Ended.maxTimeLimit, _Ended.maxIterations, _Ended.maxEvaluations)
_PRINTED = 1e-5  # CBC's bound is read from its log, which may hold only six digits of it.


def read_claim(
    solver: str, results: Any, points: list[Floats], late: bool, has_options: bool
) -> SolverClaim:
    """What a solver of this family claims of a minimisation.

    `late` says that it has used its time, and `has_options` that the user may have set a limit.
    """
    ended = results.solver.termination_condition
    verdict = _VERDICTS.get(ended, Verdict.FAILED)
    lower, upper = _finite(results.problem.lower_bound), _finite(results.problem.upper_bound)
    if solver == "cbc" and lower is not None and lower != upper:
        lower -= _PRINTED * abs(lower)
    if verdict is Verdict.OPTIMAL:
        return SolverClaim(verdict, points, -math.inf if lower is None else lower)
    if late or ended == _Ended.maxTimeLimit:
        # Pyomo reports "error" when CPLEX or Xpress runs out of time without a point. An
        # "infeasible" at the limit may only mean that no point was found.
        verdict, late = Verdict.STOPPED, True
    elif verdict is Verdict.FAILED and points and has_options:
        verdict = Verdict.STOPPED  # Pyomo also reports "error" for CPLEX's limit on nodes.
    elif verdict is Verdict.INFEASIBLE:
        # Pyomo takes the SCIP executable's "infeasible or unbounded" for "infeasible".
        if "unbounded" in str(results.solver.message):
            return SolverClaim(Verdict.UNBOUNDED)
        return SolverClaim(verdict, bound=math.inf)

    bound = -math.inf
    # A solver that was stopped has not closed its gap. If it seems to have, that is no bound.
    has_bound = ended in _WITH_BOUND or (late and ended == _Ended.other)
    if has_bound and lower is not None and (upper is None or lower < upper):
        bound = lower
    return SolverClaim(verdict, points, bound, late)


def _finite(value: Any) -> float | None:
    """Pyomo has several ways to say that there is no number, and solvers write 1e20 or more."""
    return float(value) if isinstance(value, Real) and abs(float(value)) < 1e19 else None
