"""Does `time_limit` hold to within a second, on every route?

    python benchmarks/time_limit.py [--limit SECONDS] [--only PATTERN]

Each route gets models that it cannot finish in the time. The tolls and the knapsack are skipped
if their public files are absent. Exits with 1 if any solve ends more than a second late.
"""

import argparse
import re
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from applied_suite import learning, power, retail, roads
from families import ROOT, interdiction

import bilevel_milp as bm

APPLIED = ROOT.parent / "shared" / "applied" / "models.py"
Solve = Callable[..., Any]

ON_KKT: dict[str, Solve] = {
    "auto": bm.solve,
    "bigm": partial(bm.solve, method="bigm"),
    "sos1 on SCIP": partial(bm.solve, method=bm.SOS1(solver="scip")),
    "bigm on SCIP": partial(bm.solve, method=bm.BigM(1e4, solver="scip")),
}


def with_curve(model: Any) -> Any:
    """The model with an exponential in the leader's objective, which sends it to SCIP."""
    objective, variable = (
        next(model.component_data_objects(kind, descend_into=False))
        for kind in (pyo.Objective, pyo.Var)
    )
    objective.expr += int(objective.sense) * pyo.exp(-variable)
    return model


def model_in(path: Path, name: str = "build") -> Callable[..., Any]:
    return runpy.run_path(str(path))[name]


def cases() -> Iterator[tuple[str, str, Callable[[], Any], Solve]]:
    """A route, a model's name, how to build the model, and how to solve it."""
    sparse = partial(bm.generate.judice_faustino, 500, 300, seed=1)
    routes = {
        **ON_KKT,
        "two threads": partial(bm.solve, threads=2),
        "pessimistic": partial(bm.solve, response="pessimistic"),
        **{f"classic {m.name}": partial(bm.solve, method=m) for m in bm.classic.CLASSIC},
    }
    for route, solve in routes.items():
        yield route, "judice_faustino(500, 300)", sparse, solve
    yield (
        "highs_sos",
        "the same",
        lambda: bm.reformulate(sparse()),
        pyo.SolverFactory("highs_sos").solve,
    )
    yield "dualise", "interdiction(900)", partial(interdiction, 900, 0), bm.solve
    yield "nonlinear", "biofuel(393)", partial(model_in(ROOT / "models/biofuel.py"), 393), bm.solve
    for model, *sizes in (
        (power.bidding, 24, 24),
        (power.bidding, 118, 4),
        (power.storage, 118, 24),
        (power.investment, 118, 12),
        (power.attack, 118, 2),
        (roads.delay, 20, 10),
        (retail.tariff, 100),
        (roads.hazmat, 8, 25),
        (learning.regression, 50, 8),
        *([(roads.tolls, "d40-01")] if roads.TOLLS.is_dir() else []),
    ):
        label, build = f"{model.__name__}{tuple(sizes)}", partial(model, *sizes)
        for route, solve in ON_KKT.items():
            yield route, label, build, solve
        yield "nonlinear", label, lambda build=build: with_curve(build()), bm.solve
    yield "SolverFactory", label, build, pyo.SolverFactory("bilevel").solve
    if APPLIED.is_file():
        knapsack = partial(model_in(APPLIED, "knapsack"), "DCS_500_4")
        yield "branch_and_cut", "knapsack", knapsack, bm.solve


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--limit", type=float, default=5, help="seconds for each solve")
    parser.add_argument("--only", default="", help="a regular expression for routes and models")
    options, late = parser.parse_args(), []
    for route, name, build, solve in cases():
        if not re.search(options.only, f"{route} {name}"):
            continue
        model, start = build(), time.perf_counter()
        try:
            solve(model, time_limit=options.limit, progress=False)
        except bm.UnsupportedError:
            print(f"{route:30} {name:30} refused")
            continue
        late.append(time.perf_counter() - start - options.limit)
        print(f"{route:30} {name:30} {late[-1]:+.2f} s", flush=True)
    print(f"The latest of {len(late)} solves: {max(late, default=0):+.2f} s")
    return int(max(late, default=0) > 1)


if __name__ == "__main__":
    sys.exit(main())
