"""Integer followers on the public instances, beside the times published for MibS.

    python benchmarks/integer.py [--only PATTERN]

MibS is not run: its times are `mibs_seconds` in the instances' reference.csv. Exits with 1 if a
result contradicts a known objective, if an instance that MibS proves in 20 s or a knapsack is not
proved in 20 s, or if the process takes over 1 GiB.
"""

from __future__ import annotations

import argparse
import re
import resource
import sys
from pathlib import Path

import pandas as pd

import bilevel_milp as bm

INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"
SECONDS, MOST_BYTES = 20, 2**30

FAMILIES = {
    **{f"knapsack interdiction, {n} items": f"K50{n}" for n in (10, 20, 30, 40)},
    "assignment interdiction": "2AP",
    "DeNegre, general integer": "miblp",
    "Xu and Wang, mixed": "bmilplib",
    "robust optimisation": "by_name",
    "MibS's examples": "mibs/",
}


def run(mps: str, aux: str, known: float, mibs: float) -> dict[str, object]:
    problem = bm.read(INSTANCES / mps, INSTANCES / aux)
    result = bm.solve(problem, time_limit=SECONDS, progress=False)
    sign, slack, proved = problem.leader.sign, 1e-5 * (1 + abs(known)), result.status == "optimal"
    wrong = result.objective is None or (
        sign * (result.bound - known) > slack or sign * (known - result.objective) > slack
    )
    return {
        "family": next(name for name, part in FAMILIES.items() if part in mps),
        "instance": Path(mps).stem,
        "proved": proved,
        "objective": result.objective,
        "bound": result.bound,
        "nodes": result.nodes,
        "seconds": result.seconds,
        "mibs": mibs,
        "failed": wrong or (not proved and (mibs < SECONDS or "K50" in mps)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="a regular expression for the file names")
    only = parser.parse_args().only
    if not INSTANCES.is_dir():
        print("Skipped: the public instances are absent.")
        return 0
    rows = pd.read_csv(INSTANCES / "reference.csv").itertuples()
    chosen = [row for row in rows if "pineda" not in row.mps and re.search(only, row.mps)]
    if not chosen:
        parser.error(f"no instance matches {only!r}")
    runs = pd.DataFrame(run(row.mps, row.aux, row.objective, row.mibs_seconds) for row in chosen)
    print(runs.drop(columns="family").round(3).to_string(index=False), end="\n\n")

    runs["beside_mibs"] = runs["seconds"].where(runs["mibs"].notna())
    families = runs.groupby("family", sort=False).agg(
        instances=("proved", "size"),
        proved=("proved", "sum"),
        slowest=("seconds", "max"),
        with_mibs=("mibs", "count"),
        our_total=("beside_mibs", "sum"),
        mibs_total=("mibs", "sum"),
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(families.round(2).to_string(), f"\n\nPeak memory: {peak / 2**20:.0f} MiB")
    return int(runs["failed"].any() or peak > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
