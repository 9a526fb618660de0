"""One solve on a LocalCluster of two one-thread workers, against the same solve in one process.

    python benchmarks/cluster.py                 about 2 minutes, on an idle machine
    python benchmarks/cluster.py --problems 0 2

The cluster is running before the clock starts. Exits with 1 if the optima differ, or if the
geometric mean of the speed-ups is below the target.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from statistics import geometric_mean

import numpy as np
from distributed import Client, LocalCluster
from families import packing

import bilevel_milp as bm

TARGET = 1.6


def integer_packing(size: int, seed: int) -> bm.Problem:
    problem = packing(size, seed)
    columns = replace(problem.columns, integer=np.ones(2 * size, dtype=bool))
    return replace(problem, columns=columns, name=f"integer_{problem.name}")


PROBLEMS = (
    partial(bm.generate.judice_faustino, 200, 100, seed=400),
    partial(integer_packing, 7, 1),
    partial(integer_packing, 10, 3),
)


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **local) as cluster, Client(cluster) as client:
        yield client


def processor_seconds(client: Client) -> np.ndarray:
    """Of this process, which holds the scheduler too, and of all workers."""
    return np.array([time.process_time(), sum(client.run(time.process_time).values())])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, nargs="+", default=range(len(PROBLEMS)))
    ratios, agree = [], True
    print("| Problem | Alone, s | Two workers, s | Speed-up | Nodes | Processor s: here, workers |")
    for problem in (PROBLEMS[k]() for k in parser.parse_args().problems):
        alone = bm.solve(replace(problem))
        with local_cluster(workers=2) as client:
            before = processor_seconds(client)
            shared = bm.solve(replace(problem), executor=client)
            here, there = processor_seconds(client) - before
        ratios.append(alone.seconds / shared.seconds)
        agree &= alone.status == shared.status == "optimal"
        agree &= abs(shared.objective - alone.objective) <= 2e-6 * abs(alone.objective)
        print(
            f"| {problem.name} | {alone.seconds:.1f} | {shared.seconds:.1f} | {ratios[-1]:.2f} |",
            f"{shared.nodes / alone.nodes - 1:+.0%} | {here:.1f}, {there:.1f} |",
            flush=True,
        )
    print(f"Geometric mean {geometric_mean(ratios):.2f}. The optima agree: {agree}.")
    return 0 if agree and geometric_mean(ratios) >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
