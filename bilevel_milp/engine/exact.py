"""One MILP solved with no gap, and with "unbounded" told from "infeasible"."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.engine.highs import Highs, Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.mip import LIGHT
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.program import Program
from bilevel_milp.problem import Floats

_EXACT = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": tolerances.MIP_FEASIBILITY,
    **LIGHT,
}


def solve_exactly(
    program: Program, monitor: Monitor, start: Floats | None = None, most_nodes: int = 2**31 - 1
) -> tuple[Verdict, Floats]:
    """The verdict on a scaled program, and a point: optimal, or feasible if it is unbounded."""
    relaxed = LinearSolver(program, monitor)
    verdict, nowhere = relaxed.solve(), np.full(program.width, np.nan)
    if verdict is Verdict.UNBOUNDED:  # With rational data, so is the MILP if it has any point.
        costless = replace(program, cost=np.zeros(program.width))
        found, point = solve_exactly(costless, monitor, start, most_nodes)
        return verdict if found is Verdict.OPTIMAL else found, point
    if verdict is Verdict.OPTIMAL:
        point = relaxed.highs.values()[: program.width]
        if (np.abs(point - np.round(point))[program.integer] <= tolerances.NEGLIGIBLE).all():
            return verdict, program.settled(point)
    elif verdict is not Verdict.INFEASIBLE or start is None:
        return verdict, nowhere

    for presolve in ("on", "off"):
        highs = Highs(
            program, {**_EXACT, "presolve": presolve, "mip_max_nodes": most_nodes}, integer=True
        )
        highs.watch(lambda point: None, lambda nodes, bound: monitor.must_stop())
        if start is not None:
            highs.suggest(start)
        verdict = highs.run(monitor.seconds_left())
        if verdict is Verdict.OPTIMAL:
            return verdict, program.settled(highs.values()[: program.width])
        if verdict is Verdict.STOPPED:
            return verdict, nowhere
    # Presolve alone is not believed when it finds no point.
    return verdict if verdict is Verdict.INFEASIBLE else Verdict.FAILED, nowhere
