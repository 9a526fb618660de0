"""Hand an encoded program to any solver that Pyomo knows."""

import inspect
import math
import time
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from bilevel_milp.arrays import Ints
from bilevel_milp.engine import Context, Program, Settings, Verdict
from bilevel_milp.engine.mip import LARGE, SolverClaim, watched
from bilevel_milp.engine.scip import ON_TIME
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.expressions.of_problem import linear_expressions, objective_expression
from bilevel_milp.modeling.to_pyomo import add_variables, bounded
from bilevel_milp.reformulation.encodings import Encoding
from bilevel_milp.worker import Worker

_PASSING = 3
"""How many times as long as building a model it takes Pyomo to pass it on and read the answer."""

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
    """Neither Pyomo nor its solvers can be relied on to stop in time. So under a time limit, a
    large model is solved in a process of its own, which is ended if it is late."""
    solver, program, settings = find_solver(name), encoding.part, context.settings
    if context.must_stop():
        return SolverClaim(Verdict.STOPPED)
    deadline = time.time() + context.seconds_left()  # Unlike the context's, it suits any process.
    # Another process would not know a solver that the user has registered.
    apart = deadline < math.inf and type(solver).__module__.startswith("pyomo.")
    try:
        if not (apart and program.matrix.nnz > LARGE):
            return _solve(program, encoding.sets, name, settings, deadline)
        if name.startswith("scip"):
            settings = replace(settings, solver_options={**ON_TIME, **settings.solver_options})
        with closing(Worker(bare=True)) as worker:
            call = partial(worker.call, _solve, program, encoding.sets, name, settings, deadline)
            return watched(call, context, after_interrupt=3.0) or SolverClaim(Verdict.STOPPED)
    except Exception as error:  # Each interface has its own way to refuse a model.
        raise UnsupportedError(
            f"The solver '{name}' could not solve the reformulation ({error}). "
            "Name one that takes it, or leave out `solver` to use HiGHS."
        ) from error


def _solve(
    program: Program, sets: Ints | None, name: str, settings: Settings, deadline: float
) -> SolverClaim:
    solver, began = find_solver(name), time.time()
    model = _model(program, sets)
    arguments = {"tee": settings.tee, "options": dict(settings.solver_options)}
    if (seconds := deadline - time.time() - _PASSING * (time.time() - began)) <= 0:
        return SolverClaim(Verdict.STOPPED, out_of_time=True)
    if math.isfinite(seconds):
        arguments["timelimit"] = seconds
    if "raise_exception_on_nonoptimal_result" in inspect.signature(solver.solve).parameters:
        solver.config.rel_gap, solver.config.abs_gap = settings.rel_gap / 2, 0.0
    results = solver.solve(model, load_solutions=False, **arguments)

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
    return SolverClaim(verdict, points, bound, ended == _Ended.maxTimeLimit and seconds < math.inf)


def _model(program: Program, sets: Ints | None) -> pyo.ConcreteModel:
    model, n = pyo.ConcreteModel(), program.width
    z = add_variables(model, "z", range(n), program.lower[:n], program.upper[:n], program.integer)
    model.cost = pyo.Objective(expr=objective_expression(program, z))
    model.rows = pyo.ConstraintList()
    bodies = linear_expressions(program.matrix, z)
    for lower, body, upper in zip(program.lower[n:], bodies, program.upper[n:], strict=True):
        model.rows.add(bounded(lower, body, upper))
    if sets is not None and len(sets):
        model.sets = pyo.SOSConstraint(
            range(len(sets)), rule=lambda _, i: [z[j] for j in sets[i]], sos=1
        )
    return model
