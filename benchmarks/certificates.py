"""What a certificate costs, and whether every problem gets a valid one.

    python benchmarks/certificates.py                          all three parts
    python benchmarks/certificates.py scaled --count 500 --seed 7

`pineda` and `applied` give the processor time of a plain solve, of one with a certificate and of
`verify`, and the size of the file. `scaled` holds the certificates of tiny, badly scaled problems
against an exact oracle. What needs the public files is skipped without them.

Exits with 1 if a certificate is not valid, if one of `pineda` or `scaled` does not prove the
answer, or if one of Pineda's instances takes more than 60 s to solve and check.
"""

import argparse
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from applied_suite import power, retail, roads
from families import ROOT, pineda

import bilevel_milp as bm

TARGET = 60.0
TRUST = ROOT.parent / "shared" / "trust" / "false_claims.py"
APPLIED = [
    (power.bidding, 24, 1),
    (power.bidding, 118, 1),
    (power.bidding, 24, 4),
    (power.storage, 24, 6),
    (power.investment, 24, 4),
    (power.attack, 14, 2),
    (power.attack, 24, 2),
    (retail.tariff, 10),
    (roads.delay, 10, 8),
    (roads.hazmat, 6, 15),
]


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def measured(name: str, model: Any, path: Path) -> tuple[bm.Verification, float]:
    """Print the model's row, and give the seconds that solving and checking took together."""
    options = {"time_limit": TARGET, "progress": False, "load_solutions": False}
    plain, before = timed(bm.solve, model, **options)
    result, solving = timed(bm.solve, model, certificate=path, **options)
    found, checking = timed(bm.verify, model, path)
    proved = found.status if found.valid else found.reason
    gap = f", gap {result.gap:.1%}" if found.status == "feasible" else ""
    seconds = " | ".join(f"{each:.2f}" for each in (before, solving, checking))
    size = path.stat().st_size / 1e6
    print(f"| {name} | {plain.status} | {proved}{gap} | {seconds} | {size:.2f} |", flush=True)
    return found, solving + checking


def public_instances(path: Path, _: argparse.Namespace) -> Iterator[bool]:
    for problem in pineda("n50"):
        found, seconds = measured(problem.name, problem, path)
        yield found.status == "optimal" and seconds <= TARGET


def applied_models(path: Path, _: argparse.Namespace) -> Iterator[bool]:
    for build, *sizes in APPLIED:
        name = f"{build.__name__}({', '.join(map(str, sizes))})"
        yield measured(name, build(*sizes), path)[0].valid


def badly_scaled(path: Path, options: argparse.Namespace) -> Iterator[bool]:
    trust = runpy.run_path(str(TRUST)) if TRUST.exists() else {}
    for family in ("bigm", "idle", "units", "network") if trust else ():
        right = 0
        for number in range(options.count):
            case = trust["draw"](family, options.seed, number)
            model, least = trust["to_pyomo"](case)[0], trust["optimum"](case)
            result, found = bm.solve(model, certificate=path), bm.verify(model, path)
            status = {inf: "infeasible", -inf: "unbounded"}.get(least, "optimal")
            is_right = found.status == result.status == status and found.bound <= least
            right += is_right and (found.objective is None or least <= found.objective)
        print(f"{family}: {right} of {options.count} proved, as the oracle has it", flush=True)
        yield right == options.count


PARTS = {"pineda": public_instances, "applied": applied_models, "scaled": badly_scaled}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--count", type=int, default=200, help="problems of each scaled family")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"There is no part {min(unknown)!r}.")
    print("| Instance | Plain | Certificate | Plain, s | With it, s | Check, s | File, MB |")
    with TemporaryDirectory() as folder:
        path = Path(folder, "proof.gz")
        bm.solve(bm.generate.bard_moore(5, 5), certificate=path)  # Imports are not timed.
        met = [each for name in options.parts or PARTS for each in PARTS[name](path, options)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
