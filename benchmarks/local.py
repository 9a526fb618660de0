"""The method "local" on roads with hundreds of links. It exits with 1 if a target is missed.

The bound is the system optimum, in which the planner also routes the cars. That is a convex
problem, and the method of Frank and Wolfe bounds it from below. The time of the solves is measured
against that which Pyomo takes to build the models.
"""

import argparse
import runpy
import sys
import time
import timeit
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, sparse

import bilevel_milp as bm

ROADS = runpy.run_path(str(Path(__file__).resolve().parent.parent / "models" / "road_capacity.py"))
MOST_GAP, MOST_BUILDS = 0.05, 155


def shortest_flows(network: Any, lengths: np.ndarray) -> np.ndarray:
    """By link, the flow if every trip takes its shortest path."""
    number, flow = {link: a for a, link in enumerate(network.links)}, np.zeros(len(lengths))
    roads = sparse.csr_array((lengths, np.transpose(network.links)))
    for origin, trips in network.trips.items():
        distance, before = sparse.csgraph.dijkstra(roads, indices=origin, return_predecessors=True)
        load = trips.copy()
        for node in np.argsort(-distance)[:-1]:
            flow[number[before[node], node]] += load[node]
            load[before[node]] += load[node]
    return flow


def system_optimum(network: Any) -> float:
    _, free, capacity, price, _ = network

    def cost(flow: np.ndarray) -> tuple[float, np.ndarray]:
        """With the best capacity for the flow; and its gradient."""
        added = np.clip(flow * (0.6 * free / price) ** 0.2 - capacity, 0, ROADS["MOST_ADDED"])
        load = (flow / (capacity + added)) ** 4
        return free * flow @ (1 + 0.15 * load) + price @ added, free * (1 + 0.75 * load)

    flow, bound = shortest_flows(network, free), -np.inf
    for _ in range(300):
        value, slopes = cost(flow)
        step = shortest_flows(network, slopes) - flow
        bound = max(bound, value + slopes @ step)
        along = lambda t, flow=flow, step=step: cost(flow + t * step)[0]  # noqa: E731
        flow = flow + step * optimize.minimize_scalar(along, bounds=(0, 1)).x
    return bound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[8, 9, 11], help="of the grids")
    parser.add_argument("--seed", type=int, default=0, help="of the invented data")
    arguments, is_met = parser.parse_args(), True
    bm.solve(ROADS["build"](3), bm.Local(starts=1))  # So that no import is timed.
    solving = building = 0.0
    print("| Links | Variables | First point | Its seconds | Objective | Seconds | Bound | Gap |")
    for side in arguments.sides:
        network = ROADS["network"](side, seed=arguments.seed)
        build = partial(ROADS["build"], side, seed=arguments.seed)
        building += timeit.timeit(build, timer=time.process_time, number=10) / 10
        model, began = build(), time.process_time()
        result = bm.solve(model, "local")
        solving += time.process_time() - began
        if result.objective is None:
            sys.exit(f"No point with side {side}: {result.message}")
        first, bound = result.history.dropna().iloc[0], system_optimum(network)
        gap, links = 1 - bound / result.objective, len(network.links)
        print(
            f"| {links} | {len(result.variables):,} | {first.objective:,.1f} | {first.seconds:.1f} "
            f"| {result.objective:,.1f} | {result.seconds:.1f} | {bound:,.1f} | {gap:.1%} |"
        )
        is_met &= gap <= MOST_GAP
    print(f"The solves take as long as {solving / building:.0f} builds, of at most {MOST_BUILDS}.")
    sys.exit(0 if is_met and solving <= MOST_BUILDS * building else 1)


if __name__ == "__main__":
    main()
