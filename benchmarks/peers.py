"""Timed runs of this package and of what people would use instead, each on one thread.

The peers get the same KKT system, unscaled and with any products already linearised, and only
their solve is timed. Our time is the whole call: reformulation, search and check.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyscipopt

import bilevel_milp as bm
from bilevel_milp.arrays import Floats
from bilevel_milp.reformulation.encodings import BigMEncoding, SOS1Encoding
from bilevel_milp.reformulation.single_level import single_level

GAP = 1e-6


class Run(NamedTuple):
    """`finished` means that the solver ended by itself, rightly or not.

    `bound` is the solver's own claim, and `point` has a value for each of the problem's columns.
    """

    seconds: float
    finished: bool
    objective: float | None
    bound: float | None = None
    point: Floats | None = None


def ours(problem: bm.Problem, limit: float, method: str = "auto", **options: Any) -> Run:
    start = time.perf_counter()
    result = bm.solve(problem, method, time_limit=limit, progress=False, **options)
    return Run(time.perf_counter() - start, result.termination == "completed", result.objective)


def hand_written_big_m(problem: bm.Problem, limit: float) -> Run:
    """One constant of 1e4 for everything, on HiGHS's MIP solver."""
    system = single_level(problem, bm.Context())[0]
    constants = np.full((2, len(system.first)), 1e4)
    program = BigMEncoding(constants).apply(system, bm.Context()).part
    n, matrix, highs = program.width, program.matrix, highspy.Highs()
    for option in {
        "output_flag": False,
        "threads": 1,
        "time_limit": float(limit),
        "mip_rel_gap": GAP,
    }.items():
        highs.setOptionValue(*option)
    highs.addVars(n, program.lower[:n], program.upper[:n])
    highs.changeColsCost(n, np.arange(n), program.cost)
    highs.changeColsIntegrality(n, np.arange(n), program.integer.astype(np.uint8))
    bounds = program.lower[n:], program.upper[n:]
    highs.addRows(matrix.shape[0], *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    value = highs.getObjectiveValue() + program.offset
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    finished = highs.getModelStatus() != highspy.HighsModelStatus.kTimeLimit
    if not found:
        return Run(seconds, finished, None)
    bound = problem.leader.stated(highs.getInfo().mip_dual_bound + program.offset)
    point = np.array(highs.getSolution().col_value[: len(problem.columns)])
    return Run(seconds, finished, problem.leader.stated(value), bound, point)


def scip_sos1(problem: bm.Problem, limit: float) -> Run:
    """Native SOS1 sets on SCIP. If it aborts, it has not finished."""
    encoding = SOS1Encoding().apply(*single_level(problem, bm.Context()))
    model = pyscipopt.Model()
    program, n, matrix = encoding.part, encoding.part.width, encoding.part.matrix
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": GAP})
    lower, upper = (np.clip(side, -1e20, 1e20).tolist() for side in (program.lower, program.upper))
    z = [
        model.addVar(
            lb=lower[j], ub=upper[j], obj=program.cost[j], vtype="CI"[int(program.integer[j])]
        )
        for j in range(n)
    ]
    for i, (start, end) in enumerate(zip(matrix.indptr, matrix.indptr[1:], strict=False)):
        terms = zip(matrix.data[start:end].tolist(), matrix.indices[start:end], strict=True)
        body = pyscipopt.quicksum(a * z[j] for a, j in terms)
        model.addCons(pyscipopt.ExprCons(body, lhs=lower[n + i], rhs=upper[n + i]))
    if program.hessian is not None:  # SCIP takes a quadratic objective as a row.
        terms = program.hessian.tocoo()
        halves = zip((terms.data / 2).tolist(), terms.row, terms.col, strict=True)
        model.addCons(
            pyscipopt.quicksum(a * z[i] * z[j] for a, i, j in halves)
            <= model.addVar(lb=None, obj=1)
        )
    for members in encoding.sets:
        model.addConsSOS1([z[j] for j in members])

    start = time.perf_counter()
    try:
        model.optimize()
    except Exception:  # PySCIPOpt raises the bare class on an LP error.
        return Run(time.perf_counter() - start, False, None)
    seconds = time.perf_counter() - start
    finished = model.getStatus() != "timelimit"
    if not model.getNSols():
        return Run(seconds, finished, None)
    least = -np.inf if model.isInfinity(-model.getDualbound()) else model.getDualbound()
    value, bound = (problem.leader.stated(v + program.offset) for v in (model.getObjVal(), least))
    point = np.array([model.getVal(variable) for variable in z[: len(problem.columns)]])
    return Run(seconds, finished, value, bound, point)
