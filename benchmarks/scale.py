"""How time and memory grow with easy sparse models, from Pyomo to a checked result.

    python benchmarks/scale.py

Exits with 1 if ten times the variables take over 15 times as long, ten times the followers over 20
times as long, memory passes 1 GiB, or a time limit is overrun by more than a second.
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

import bilevel_milp as bm


def subsidy(size: int, followers: int = 1) -> pyo.ConcreteModel:
    """A planner spreads a budget over districts, and suppliers cover what demand is left."""
    random = np.random.default_rng(0)
    demand, price, harm = random.uniform((5, 1, 1), (10, 3, 3), (size, 3)).T.tolist()
    m = pyo.ConcreteModel()
    m.support = pyo.Var(range(size // 10), bounds=(0, 4))
    m.budget = pyo.Constraint(expr=pyo.quicksum(m.support.values()) <= size // 10)

    def supplier(block: pyo.Block, k: int) -> None:
        sites = range(k, size, followers)
        block.supply = y = pyo.Var(sites, bounds=(0, 20))
        block.cost = pyo.Objective(expr=sum(price[j] * y[j] for j in sites))
        block.cover = pyo.Constraint(
            sites, rule=lambda _, j: y[j] + m.support[j // 10] >= demand[j]
        )

    m.suppliers = bm.Follower(range(followers), rule=supplier)
    supplies = (item for block in m.suppliers.values() for item in block.supply.items())
    m.cost = pyo.Objective(expr=sum(harm[j] * y for j, y in supplies) + 3 * sum(m.support.values()))
    return m


def chained(size: int) -> pyo.ConcreteModel:
    """The same, but a site also covers half of its neighbour, so the LPs are not trivial."""
    m = subsidy(size)
    block = m.suppliers[0]
    for j, row in block.cover.items():
        row.set_value((row.lower, row.body + 0.5 * block.supply[(j + 1) % size], None))
    m.cost.expr = block.cost.expr + 3 * sum(m.support.values())
    return m


def seconds(model: pyo.ConcreteModel) -> float:
    results = [bm.solve(model, progress=False) for _ in range(3)]
    if {result.status for result in results} != {"optimal"}:
        raise SystemExit(results[0].message)
    return min(result.seconds for result in results)


def main() -> int:
    growths: list[tuple[str, Callable[[int], pyo.ConcreteModel], int, float]] = [
        ("follower variables", subsidy, 2000, 15),
        ("follower variables, chained", chained, 2000, 15),
        ("followers of 10 variables", lambda count: subsidy(10 * count, count), 10, 20),
    ]
    met = []
    for what, build, size, most in growths:
        small, large = seconds(build(size)), seconds(build(10 * size))
        print(
            f"{size}, {10 * size} {what}: {small:.3f} s, {large:.3f} s, {large / small:.1f} times"
        )
        met.append(large / small <= most)

    hard = chained(20_000)
    hard.cost.expr = -hard.cost.expr + sum(hard.suppliers[0].supply.values())
    for method in ("auto", "bigm"):
        start = time.perf_counter()
        result = bm.solve(hard, method, time_limit=8, progress=False)
        taken = time.perf_counter() - start
        print(f"A hard model of 20000, {method}, limit 8 s: {result.status} after {taken:.1f} s")
        met.append(taken <= 9)

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"Peak memory: {peak:.0f} MiB")
    return int(not all(met) or peak > 1024)


if __name__ == "__main__":
    sys.exit(main())
