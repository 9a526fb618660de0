"""Hand an encoded program to any solver that Pyomo knows."""

import inspect
import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from bilevel_milp.arrays import Ints
from bilevel_milp.engine import Context, Program, Verdict
from bilevel_milp.engine.mip import LARGE, SolverClaim
from bilevel_milp.engine.scip import as_functions, minimise
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.expressions.of_problem import linear_expressions, objective_expression
from bilevel_milp.modeling.to_pyomo import add_variables, bounded
from bilevel_milp.reformulation.encodings import Encoding

_PASSING = 3
"""How many times as long as building a model it takes Pyomo to pass it on and read the answer."""

_IGNORE_TIMELIMIT = ("gurobi_direct", "cplex_direct", "xpress_direct")
"""These interfaces drop Pyomo's argument, but their solvers have an option of that name."""
_Ended = pyo.TerminationCondition
_LIMITS = (_Ended.maxTimeLimit, _Ended.maxIterations, _Ended.maxEvaluations, _Ended.feasible)
_VERDICTS = {
    **dict.fromkeys((_Ended.optimal, _Ended.globallyOptimal), Verdict.OPTIMAL),
    _Ended.infeasible: Verdict.INFEASIBLE,
    **dict.fromkeys((_Ended.unbounded, _Ended.infeasibleOrUnbounded), Verdict.UNBOUNDED),
    **dict.fromkeys((*_LIMITS, _Ended.userInterrupt, _Ended.resourceInterrupt), Verdict.STOPPED),
}


def find_solver(name: str) -> Any:
    """Pyomo's "scip" needs an executable, so PySCIPOpt stands in where there is none."""
    for candidate in (name, "scip_direct") if name == "scip" else (name,):
        with LoggingIntercept(module="pyomo"):
            solver = pyo.SolverFactory(candidate)
            if solver.available(exception_flag=False):
                return solver
    raise UnsupportedError(
        f"Pyomo has no working solver named '{name}'. Install it (SCIP comes with the 'scip' "
        "extra), or leave out `solver` to use HiGHS."
    )


def solve_externally(encoding: Encoding, name: str, context: Context) -> SolverClaim:
    solver, program, settings = find_solver(name), encoding.part, context.settings
    limited = context.deadline < math.inf
    if (
        limited
        and name.startswith("scip")
        and program.matrix.nnz > LARGE
        and find_spec("pyscipopt")
    ):
        # SCIP may be late, and through Pyomo it can be neither watched nor heard until it ends.
        options = {"limits/gap": settings.rel_gap / 2, **settings.solver_options}
        claim = minimise(as_functions(program, encoding.sets), context, options, tee=settings.tee)
        return replace(claim, points=claim.points[:1])

    began, options = context.seconds(), dict(settings.solver_options)
    model = _model(program, encoding.sets, context)
    seconds = context.seconds_left() - _PASSING * (context.seconds() - began)
    if model is None or seconds <= 0:
        return SolverClaim(Verdict.STOPPED, out_of_time=True)
    arguments: dict[str, Any] = {"tee": settings.tee, "options": options}
    if limited:
        arguments["timelimit"] = math.ceil(seconds) if name == "glpk" else seconds
        if name in _IGNORE_TIMELIMIT:
            options.setdefault("timelimit", seconds)
    if "raise_exception_on_nonoptimal_result" in inspect.signature(solver.solve).parameters:
        solver.config.rel_gap, solver.config.abs_gap = settings.rel_gap / 2, 0.0
    try:
        results = solver.solve(model, load_solutions=False, **arguments)
    except Exception as error:  # Each interface has its own way to refuse a model.
        raise UnsupportedError(
            f"The solver '{name}' could not solve the reformulation ({error}). "
            "Name one that takes it, or leave out `solver` to use HiGHS."
        ) from error

    verdict = _VERDICTS.get(ended := results.solver.termination_condition, Verdict.FAILED)
    points, bound = [], math.inf if verdict is Verdict.INFEASIBLE else -math.inf
    if len(results.solution):
        results.solver.status = pyo.SolverStatus.ok  # We verify the point, however it ended.
        with LoggingIntercept(module="pyomo"):
            model.solutions.load_from(results)
        points.append(np.array([variable.value or 0.0 for variable in model.z.values()]))
    stated = results.problem.lower_bound
    if verdict in (Verdict.OPTIMAL, Verdict.STOPPED) and isinstance(stated, (int, float)):
        bound = stated if abs(stated) < 1e19 else bound
    return SolverClaim(verdict, points, bound, ended == _Ended.maxTimeLimit and limited)


def _model(program: Program, sets: Ints | None, context: Context) -> Any:
    """None if time runs out."""
    model, n = pyo.ConcreteModel(), program.width
    z = add_variables(model, "z", range(n), program, slice(n))
    model.cost = pyo.Objective(expr=objective_expression(program, z))
    model.rows = pyo.ConstraintList()
    bodies = linear_expressions(program.matrix, z)
    for lower, body, upper in zip(program.lower[n:], bodies, program.upper[n:], strict=True):
        if context.must_stop():
            return None
        model.rows.add(bounded(lower, body, upper))
    if sets is not None and len(sets):
        model.sets = pyo.SOSConstraint(
            range(len(sets)), rule=lambda _, i: [z[j] for j in sets[i]], sos=1
        )
    return model
