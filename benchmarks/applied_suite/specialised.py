"""Methods that are written for one model each, on one thread. They do not use this package.

Each takes its model's arguments and a time limit. Setting up is not timed.
"""

from __future__ import annotations

import itertools
import math
import random
import time
from typing import Any

import highspy
import numpy as np
from peers import GAP, Run
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from applied_suite import learning, retail, roads
from applied_suite.grids import ieee


def enumerate_attacks(buses: int, budget: int, *, limit: float) -> Run:
    """Solve the operator's LP for every set of lines within the budget, from the last basis."""
    grid, lp = ieee(buses), _highs()
    angle = {bus: lp.addVariable(-math.pi, math.pi) for bus in grid.load}
    supply = {bus: [lp.addVariable(0, load, obj=1)] for bus, load in grid.load.items()}
    for unit in grid.units:
        supply[unit.bus].append(lp.addVariable(0, unit.capacity))
    switches = []
    for line in grid.lines:
        flow = lp.addVariable(-line.rating, line.rating)
        law = lp.addConstr(flow == line.susceptance * (angle[line.start] - angle[line.end]))
        supply[line.start].append(-flow)
        supply[line.end].append(flow)
        switches.append((flow.index, law.index, line.rating))
    for bus, load in grid.load.items():
        lp.addConstr(lp.qsum(supply[bus]) == load)

    start, worst = time.perf_counter(), 0.0
    for size in range(budget + 1):
        for opened in itertools.combinations(switches, size):
            if (seconds := time.perf_counter() - start) > limit:
                return Run(seconds, False, worst)
            for column, row, _ in opened:
                lp.changeColBounds(column, 0, 0)
                lp.changeRowBounds(row, -math.inf, math.inf)
            worst = max(worst, _optimum(lp))
            for column, row, rating in opened:
                lp.changeColBounds(column, -rating, rating)
                lp.changeRowBounds(row, 0, 0)
    return Run(time.perf_counter() - start, True, worst, worst)


def dualise_delay(side: int, budget: int, seed: int = 0, *, limit: float) -> Run:
    """Replace the shortest path by its dual, which makes one MILP in node potentials."""
    arcs, milp = roads.delay_data(side, seed), _highs(limit)
    potential = [milp.addVariable(0, 0), *(milp.addVariable() for _ in range(side**2 - 1))]
    delayed = [milp.addBinary() for _ in arcs]
    for arc, chosen in zip(arcs, delayed, strict=True):
        milp.addConstr(potential[arc.head] - potential[arc.tail] <= arc.time + arc.delay * chosen)
    milp.addConstr(milp.qsum(delayed) <= budget)
    return _maximum(milp, potential[-1])


def tight_tariff(homes: int, seed: int = 0, *, limit: float) -> Run:
    """Big-M on the KKT conditions, with constants from the prices' bounds and counting rows."""
    (spot, cars), milp = retail.tariff_data(homes, seed), _highs(limit)
    ranges = [(retail.FLOOR * cost, retail.CEILING * cost) for cost in spot]
    price = [milp.addVariable(*bounds) for bounds in ranges]
    milp.addConstr(milp.qsum(price) <= retail.MEAN_CAP * sum(spot))
    return _maximum(milp, milp.qsum(_add_car(milp, car, price, ranges, spot) for car in cars))


def _add_car(
    milp: Any, car: retail.Car, price: list[Any], ranges: list[tuple[float, float]], spot: list[int]
) -> Any:
    """Add one home's optimality conditions, and return the profit on it by strong duality.

    The car charges at full power in its cheapest hours, and takes the rest in the next cheapest.
    That hour's cost is the multiplier of the energy row, so order statistics bound it.
    """
    full_hours = math.floor(car.energy / car.power + 1e-9)
    cheapest = {t: ranges[t][0] + wait for t, wait in car.waiting_cost.items()}
    dearest = {t: ranges[t][1] + wait for t, wait in car.waiting_cost.items()}
    low, high = sorted(cheapest.values())[full_hours], sorted(dearest.values())[full_hours]
    threshold = milp.addVariable(low, high)
    charge = {t: milp.addVariable(0, car.power) for t in cheapest}
    is_full = {t: milp.addBinary() for t in cheapest}
    is_used = {t: milp.addBinary() for t in cheapest}
    profit = car.energy * threshold
    for t, wait in car.waiting_cost.items():
        below, above = milp.addVariable(), milp.addVariable()  # The cost, against the threshold.
        milp.addConstrs(
            price[t] + wait - threshold + below - above == 0,
            below <= max(high - cheapest[t], 0) * is_full[t],
            above <= max(dearest[t] - low, 0) * (1 - is_used[t]),
            charge[t] >= car.power * is_full[t],
            charge[t] <= car.power * is_used[t],
            is_full[t] <= is_used[t],
        )
        profit -= car.power * below + (wait + spot[t]) * charge[t]
    for variables, total in (
        (charge, car.energy),
        (is_full, full_hours),
        (is_used, full_hours + 1),
    ):
        milp.addConstr(milp.qsum(variables.values()) == total)
    return profit


def anneal_hazmat(side: int, shipments: int, seed: int = 0, *, limit: float) -> Run:
    """Simulated annealing that opens or closes one road a step. It proves no bound."""
    network, loads = roads.hazmat_data(side, shipments, seed)
    tails, heads = np.array([road.ends for road in network]).T
    origins, destinations, trucks = np.array(loads).T
    # Length decides a route and risk breaks ties, so one search gives both.
    scale = 1 + sum(road.risk for road in network)
    weight = np.array([scale * road.length + road.risk for road in network], dtype=float)

    def total_risk(permitted: np.ndarray) -> float:
        entries = weight[permitted], (tails[permitted], heads[permitted])
        graph = sparse.csr_array(entries, shape=(side**2, side**2))
        routes = dijkstra(graph, directed=False, indices=origins)[range(shipments), destinations]
        return float(trucks @ (routes % scale)) if np.isfinite(routes).all() else math.inf

    draw, start = random.Random(seed), time.perf_counter()
    design = np.full(len(network), True)
    least = risk = total_risk(design)
    while (seconds := time.perf_counter() - start) < limit:
        temperature = 60 * (1 - seconds / limit)
        neighbour = design.copy()
        neighbour[draw.randrange(len(network))] ^= True
        if (tried := total_risk(neighbour)) - risk <= temperature * draw.expovariate(1):
            design, risk, least = neighbour, tried, min(least, tried)
    return Run(seconds, False, least)


def grid_search(points: int, features: int, seed: int = 0, *, limit: float) -> Run:
    """Train at 30 penalties, evenly spaced in the logarithm, times 30 evenly spaced epsilons.

    It ignores the limit, because the target is the best of the whole grid.
    """
    (training, validation), qp = learning.regression_data(points, features, seed), _highs()
    weight = [qp.addVariable(-math.inf) for _ in range(features)]
    epsilon = qp.addVariable()
    slack = [qp.addVariable() for _ in training]
    for sample, excess in zip(training, slack, strict=True):
        for side in (1, -1):
            qp.addConstr(side * sample.residual(weight) <= epsilon + excess)
    width, diagonal = qp.getNumCol(), np.arange(features)
    starts = np.minimum(np.arange(width + 1), features)
    qp.passHessian(width, features, 1, starts, diagonal, np.ones(features))

    start, least = time.perf_counter(), math.inf
    for penalty in np.geomspace(*learning.PENALTY, 30):
        for excess in slack:
            qp.changeColCost(excess.index, penalty)
        for value in np.linspace(*learning.EPSILON, 30):
            qp.changeColBounds(epsilon.index, value, value)
            _optimum(qp)
            trained = qp.getSolution().col_value[:features]
            least = min(least, sum(abs(sample.residual(trained)) for sample in validation))
    return Run(time.perf_counter() - start, False, least)


def _highs(limit: float = math.inf) -> Any:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", GAP)
    highs.setOptionValue("time_limit", float(limit))
    return highs


def _optimum(highs: Any) -> float:
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {status}.")
    return highs.getObjectiveValue()


def _maximum(milp: Any, objective: Any) -> Run:
    start = time.perf_counter()
    milp.maximize(objective)
    seconds, info = time.perf_counter() - start, milp.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    finished = milp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Run(seconds, finished, milp.getObjectiveValue() if found else None, info.mip_dual_bound)
