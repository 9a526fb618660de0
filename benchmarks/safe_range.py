"""How often a MIP solver's bound is false, by the range of the scaled data that it is given.

    python benchmarks/safe_range.py highs scip gurobi_direct --count 3000

Each problem is drawn from the families in tests/exact, with big-M constants and idle bounds from
1e2 to 1e8. HiGHS gets its big-M reformulation, and any other solver gets that or the SOS1 one in
turn. The true bound comes from our own search on verified LPs. A column of the table counts the
programs whose data need that multiple of the safe range. Exits with 1 if a bound in it is false.
"""

import argparse
import math
import random
import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import bilevel_milp as bm
from bilevel_milp import tolerances
from bilevel_milp.engine import Context, LinearSolver, Settings, Verdict, reduce
from bilevel_milp.engine.highs import Highs
from bilevel_milp.engine.milp import depth_first
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.engine.verify.ranges import outside_range
from bilevel_milp.modeling.external import solve_externally
from bilevel_milp.reformulation.encodings import BigMEncoding, SOS1Encoding
from bilevel_milp.reformulation.single_level import single_level
from bilevel_milp.search.complementarity.solve import search
from tests.exact.families import attacks, draw, plans
from tests.exact.routes import to_pyomo

FAMILIES = ("gates", "idle_bounds", "wide_costs", "units", "line_switching", "interdiction")
WIDTHS = (0.1, 1, 10, 100, 1000)  # As multiples of the safe range.
SLACK = 1e-4


def trial(solver: str, seed: int, k: int) -> tuple[float, bool] | None:
    """The width that one program needs, and whether the solver's bound on it is false."""
    model = to_pyomo(draw(FAMILIES[k % len(FAMILIES)], seed, k))
    problem, chance = bm.Problem.from_pyomo(model), random.Random(k)
    system, context = reduce(*single_level(problem, Context(Settings(time_limit=10))), Scale())
    if LinearSolver(system.program, context).solve() is not Verdict.OPTIMAL:
        return None
    with_sets = solver != "highs" and chance.random() < 0.5
    constants = np.full((2, len(system.first)), 10.0 ** chance.randint(2, 7))
    encoding = (SOS1Encoding() if with_sets else BigMEncoding(constants)).apply(system, context)
    program = encoding.part
    if (needs := next((width for width in WIDTHS if not outside_range(program, width)), 0)) == 0:
        return None

    if solver == "highs":
        options = {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": tolerances.MIP_FEASIBILITY}
        verdict = (highs := Highs(program, options, integer=True)).run(10)
        bound = math.inf if verdict is Verdict.INFEASIBLE else -math.inf
        if verdict is Verdict.OPTIMAL and program.integer.any():
            bound = highs.info("mip_dual_bound")
    else:
        try:
            bound = solve_externally(encoding, solver, context).bound
        except bm.UnsupportedError:
            return None

    if with_sets:
        search(system, context)
        best = context.objective
    else:
        point = depth_first(LinearSolver(program, context), program, None, 5000)[1]
        best = math.inf if point is None else program.objective(point)
    return needs, bound > best + SLACK * max(abs(best), 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("solvers", nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    options, unsafe = parser.parse_args(), False
    plans.big_m = attacks.big_m = lambda chance: 10 ** chance.randint(2, 8)
    print("| Solver |", *(f"{width:g} times |" for width in WIDTHS))
    for solver in options.solvers:
        trials = Counter(trial(solver, options.seed, k) for k in range(options.count))
        cells = (f"{trials[s, True]} of {trials[s, True] + trials[s, False]} |" for s in WIDTHS)
        print(f"| {solver} |", *cells, flush=True)
        unsafe |= any(trials[width, True] for width in WIDTHS if width <= 1)
    return int(unsafe)


if __name__ == "__main__":
    sys.exit(main())
