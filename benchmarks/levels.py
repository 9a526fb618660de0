"""Three levels: random linear problems by their size, and the protection of a power grid.

    python benchmarks/levels.py linear --variables 8 --rows 4 --count 10
    python benchmarks/levels.py grid --buses 24 --protected 2 --attacked 2

Each exits with 1 unless every optimum is proved within the time limit. An optimum that is not
attained counts once the search has ended with its infimum.
"""

import argparse
import math
import random
import sys
import time
from collections.abc import Iterator
from itertools import product

import pyomo.environ as pyo

import bilevel_milp as bm

SPELLINGS = ("product", "big-M")
PROTECTIONS = ("row", "factor", "variable")


def linear(variables: int, rows: int, seed: int, coupled: bool) -> pyo.ConcreteModel:
    """Variables from 0 to 10, and dense rows and costs of either sign, drawn for each level anew.

    The centre of the box satisfies the rows. If `coupled`, the middle's hold all variables.
    """
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.middle = bm.Follower()
    m.middle.bottom = bm.Follower()
    levels = (m, m.middle, m.middle.bottom)
    for block in levels:
        block.z = pyo.Var(range(variables), bounds=(0, 10))
    z = [each for block in levels for each in block.z.values()]
    for k, block in enumerate(levels):
        block.cost = pyo.Objective(expr=sum(draw.randint(-20, 20) * each for each in z))
        block.rows = pyo.ConstraintList()
        seen = z if coupled and k else z[: (k + 1) * variables]
        for _ in range(rows):
            body = sum(draw.randint(-9, 9) * (each - 5) for each in seen)
            block.rows.add(body <= draw.randint(5, 50))
    return m


def grid(
    buses: int, protected: int, attacked: int, spelling: str, protection: str
) -> pyo.ConcreteModel:
    """Protect lines of an IEEE grid against the attack that sheds the most load."""
    from applied_suite.grids import ieee

    load, units, lines = ieee(buses)
    m, every = pyo.ConcreteModel(), range(len(lines))
    m.protect = pyo.Var(every, within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.protect.values()) <= protected)
    m.attacker = a = bm.Follower()
    a.cut = pyo.Var(every, within=pyo.Binary)
    a.budget = pyo.Constraint(expr=sum(a.cut.values()) <= attacked)
    out = {k: a.cut[k] * (1 - m.protect[k]) for k in every}
    if protection == "row":
        a.spared = pyo.Constraint(every, rule=lambda _, k: a.cut[k] <= 1 - m.protect[k])
        out = a.cut
    elif protection == "variable":
        a.out = pyo.Var(every, within=pyo.Binary)
        a.effect = pyo.Constraint(every, rule=lambda _, k: a.out[k] == out[k])
        out = a.out

    a.operator = f = bm.Follower()
    f.output = pyo.Var(range(len(units)), bounds=lambda _, g: (0, units[g].capacity))
    f.shed = pyo.Var(list(load), bounds=lambda _, b: (0, load[b]))
    f.angle = pyo.Var(list(load), bounds=(-math.pi, math.pi))
    f.flow = pyo.Var(every, bounds=lambda _, k: (-lines[k].rating, lines[k].rating))
    f.rows, net = pyo.ConstraintList(), {b: f.shed[b] for b in load}
    for g, unit in enumerate(units):
        net[unit.bus] += f.output[g]
    for k, line in enumerate(lines):
        net[line.start] -= f.flow[k]
        net[line.end] += f.flow[k]
        ohm = line.susceptance * (f.angle[line.start] - f.angle[line.end])
        if spelling == "product":
            f.rows.add(f.flow[k] == (1 - out[k]) * ohm)
        for way in (1, -1) if spelling == "big-M" else ():
            f.rows.add(way * (f.flow[k] - ohm) <= 2 * math.pi * abs(line.susceptance) * out[k])
            f.rows.add(way * f.flow[k] <= line.rating * (1 - out[k]))
    f.balance = pyo.Constraint(list(load), rule=lambda _, b: net[b] == load[b])
    f.lost = pyo.Objective(expr=sum(f.shed.values()))
    a.damage = pyo.Objective(expr=f.lost.expr, sense=pyo.maximize)
    m.lost = pyo.Objective(expr=f.lost.expr)
    return m


def instances(given: argparse.Namespace) -> Iterator[tuple[str, pyo.ConcreteModel]]:
    if given.family == "grid":
        for spelling, protection in product(SPELLINGS, PROTECTIONS):
            model = grid(given.buses, given.protected, given.attacked, spelling, protection)
            yield f"{spelling}, {protection}", model
        return
    for coupled, seed in product((False, True), range(given.count)):
        model = linear(given.variables, given.rows, seed, coupled)
        yield f"seed {seed}{', coupled' * coupled}", model


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("family", choices=("linear", "grid"))
    defaults = {"variables": 8, "rows": 4, "count": 10, "buses": 24, "protected": 2, "attacked": 2}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--time-limit", type=float, default=60.0)
    given, ended = parser.parse_args(), []
    for name, model in instances(given):
        started = time.process_time()
        result = bm.solve(model, time_limit=given.time_limit, progress=False)
        used = time.process_time() - started
        ended.append(result.termination == "completed" and result.status != "unknown")
        print(
            f"{name:20} {result.status:10} {result.objective or 0:12.4f} {result.bound:12.4f} "
            f"{result.nodes:7} nodes {result.seconds:6.1f} s {used:6.1f} CPU s",
            flush=True,
        )
    print(f"{sum(ended)} of {len(ended)} were proved.")
    return 0 if all(ended) else 1


if __name__ == "__main__":
    sys.exit(main())
