"""BOLIB's nonlinear problems: how many are proved, how many known values are found, and whether
any claim is false.

    python benchmarks/bolib.py [--seconds 30] [--group convex] [names ...]

The library is not part of this project. Without its file, nothing is run.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import bilevel_milp as bm
from tests.support import SHARED, model_of

LIBRARY = SHARED / "problems" / "bolib_nonlinear.json"
TARGETS = {"convex": (0.93, 0.0), "nonconvex": (0.85, 0.95), "nonconvex without bounds": (0.0, 0.0)}
"""By group, the shares that must be proved, and whose known value must be found."""
SAME = 1e-4
"""A value this close to the library's is the same, as a share of it or of 1."""

Record = dict[str, Any]


class Run(NamedTuple):
    proved: bool
    found: bool
    false: bool


def group_of(record: Record) -> str:
    if record["convex_follower"]:
        return "convex"
    return "nonconvex" if record["bounded"] else "nonconvex without bounds"


def judged(record: Record, result: bm.Result) -> Run:
    """A doubtful value is only the best known, so a checked point may beat it."""
    status, known = record["expected"]["status"], record["expected"].get("objective")
    proved = result.status in ("optimal", "infeasible", "unbounded")
    if known is None:
        same = result.status == status != "unknown"
        return Run(proved, same, status != "unknown" and proved and not same)
    sign = 1 if record["leader"]["sense"] == "min" else -1
    close = SAME * max(abs(known), 1.0)
    excess = math.inf if result.objective is None else sign * (result.objective - known)
    beaten = excess < -close or result.status == "unbounded"
    false = sign * (result.bound - known) > close or (beaten and not record.get("doubtful"))
    return Run(proved, excess <= close and not false, false)


def run(record: Record, seconds: float) -> Run:
    started, known = time.process_time(), record["expected"].get("objective")
    try:
        result = bm.solve(model_of(record), time_limit=seconds)
    except bm.UnsupportedError as error:
        print(f"{record['name']:30} refused: {error}", flush=True)
        return Run(proved=False, found=False, false=False)
    verdict = judged(record, result)
    objective = math.nan if result.objective is None else result.objective
    print(
        f"{record['name']:30} {result.status:10} {objective:14.8g} {result.bound:14.8g}"
        f" {known!s:>14} {time.process_time() - started:5.1f} s"
        f" {result.method}{' FALSE' * verdict.false}",
        flush=True,
    )
    if known is not None and verdict.found and abs(objective - known) > SAME * max(abs(known), 1):
        print("    It beats the known value at", result.variables["value"].to_dict())
    return verdict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--group", choices=list(TARGETS), action="append")
    arguments = parser.parse_args()
    if not LIBRARY.exists():
        print(f"{LIBRARY} is absent, so nothing was run.")
        return 0
    records = json.loads(LIBRARY.read_text())
    records = [r for r in records if r["name"] in arguments.names or not arguments.names]
    print(f"{'Problem':30} {'Status':10} {'Objective':>14} {'Bound':>14} {'Known':>14}")
    lines, holds = [], True
    for group in arguments.group or TARGETS:
        if runs := [run(r, arguments.seconds) for r in records if group_of(r) == group]:
            proved, found, false = map(sum, zip(*runs, strict=True))
            lines.append(f"| {group.capitalize()} | {len(runs)} | {proved} | {found} | {false} |")
            least_proved, least_found = (share * len(runs) for share in TARGETS[group])
            holds &= proved >= least_proved and found >= least_found and not false
    print("\n| Follower | Problems | Proved | Known value found | False claims |")
    print("|---|---|---|---|---|", *lines, sep="\n")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
