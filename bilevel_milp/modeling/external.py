"""Hand an encoded program to any solver that Pyomo knows."""

import math
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, Program, Verdict
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.engine.mip import SolverClaim
from bilevel_milp.engine.scip import as_functions, minimise
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.expressions.of_problem import linear_expressions, objective_expression
from bilevel_milp.modeling.solver_options import family, reason_to_ignore_bound, solve_arguments
from bilevel_milp.modeling.solver_results import read_claim
from bilevel_milp.modeling.to_pyomo import add_variables, bounded
from bilevel_milp.reformulation.encodings import Encoding

_PASSING = 3
"""How many times as long as building a model it takes Pyomo to pass it on and read the answer."""

_LATE = 0.9
"""A solver that has used this share of its time may have been stopped by the limit."""

_PYOMO = threading.Lock()
"""Pyomo's interfaces share the process's output and one stack of temporary files."""


def find_solver(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    raise UnsupportedError(
        f"Pyomo has no working solver named '{name}'. Install it (SCIP comes with the 'scip' "
        "extra), or leave out `solver` to use HiGHS."
    )


def solve_externally(encoding: Encoding, name: str, context: Context) -> SolverClaim:
    program, settings = encoding.part, context.settings
    if family(name) == "scip" and find_spec("pyscipopt"):
        # SCIP may be late, and through Pyomo it can be neither watched nor heard until it ends.
        gaps = {"limits/gap": settings.rel_gap / 2, "limits/absgap": settings.abs_gap / 2}
        options = {**gaps, **settings.solver_options}
        claim = minimise(as_functions(program, encoding.sets), context, options, tee=settings.tee)
        return replace(claim, points=claim.points[:1])

    with _turn(context):
        claim = _through_pyomo(encoding, name, context)
    if (reason := reason_to_ignore_bound(name, settings)) is None:
        return claim
    if reason not in context.notes:
        context.notes.append(reason)
    verdict = Verdict.FAILED if claim.verdict is Verdict.INFEASIBLE else claim.verdict
    return replace(claim, verdict=verdict, bound=-math.inf)


@contextmanager
def _turn(context: Context) -> Iterator[None]:
    """Wait until no other thread is in one of Pyomo's interfaces, or raise `Halt`."""
    while not _PYOMO.acquire(timeout=0.05):
        context.keep_time()
    try:
        yield
    finally:
        _PYOMO.release()


def _through_pyomo(encoding: Encoding, name: str, context: Context) -> SolverClaim:
    solver, began = find_solver(name), context.seconds()
    if (encoding.part.lower > encoding.part.upper).any():  # Xpress would raise an error.
        return SolverClaim(Verdict.INFEASIBLE, bound=math.inf)
    model = _model(encoding.part, encoding.sets, context)
    seconds = context.seconds_left() - _PASSING * (context.seconds() - began)
    if model is None or seconds <= 0:
        return SolverClaim(Verdict.STOPPED, out_of_time=True)
    arguments, began = solve_arguments(name, context.settings, seconds), time.perf_counter()
    if family(name) == "highs":
        with borrowed_threads():  # Our own LPs have fixed the thread count, and this frees it.
            pass
    try:
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
        results = solver.solve(model, load_solutions=False, **arguments)
        points = _points(model, results)
    except subprocess.TimeoutExpired:
        return SolverClaim(Verdict.STOPPED, out_of_time=True)
    except Exception as error:  # Each interface has its own way to refuse a model.
        raise _refusal(name, error, encoding, context) from error
    late = time.perf_counter() - began >= _LATE * arguments.get("timelimit", math.inf)
    claim = read_claim(family(name), results, points, late, bool(context.settings.solver_options))
    # A shorter limit among the user's options is the solver's, and not that of the solve.
    ours = arguments.get("timelimit", -math.inf) >= seconds
    return replace(claim, out_of_time=claim.out_of_time and ours)


def _refusal(name: str, error: Exception, encoding: Encoding, context: Context) -> Exception:
    hints = [
        "Check solver_options. " if context.settings.solver_options else "",
        "" if encoding.sets is None else f"If it has no SOS sets, use BigM(solver='{name}'). ",
    ]
    return UnsupportedError(
        f"The solver '{name}' could not solve the reformulation ({error}). {''.join(hints)}"
        "Name a solver that takes it, or leave out `solver` to use HiGHS."
    )


def _points(model: Any, results: Any) -> list[Floats]:
    """The solver's point, if it has one. We verify it, however the solver ended."""
    if not len(results.solution) or not len(results.solution(0).variable):
        return []
    results.solver.status = pyo.SolverStatus.ok
    with LoggingIntercept(module="pyomo"):
        model.solutions.load_from(results)
    point = np.array([variable.value or 0.0 for variable in model.z.values()])
    return [point] if np.isfinite(point).all() else []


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
    if not program.integer.any():
        # Without an integer variable, Pyomo's interfaces to Gurobi and CPLEX take the model for
        # an LP despite its sets, and report the incumbent's objective as the bound.
        model.whole = pyo.Var(within=pyo.Binary)
        model.rows.add(model.whole <= 0)
    if sets is not None and len(sets):
        model.sets = pyo.SOSConstraint(
            range(len(sets)), rule=lambda _, i: [z[j] for j in sets[i]], sos=1
        )
    return model
