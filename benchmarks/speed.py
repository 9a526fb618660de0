"""The default method beside its peers, side by side in one run and on one thread each.

    python benchmarks/speed.py                   every part, in about 20 minutes
    python benchmarks/speed.py linear --seeds 1  one part, with fewer problems

Times are compared by the geometric mean of their ratios. A run that does not finish counts at the
limit. Exits with 1 if a target is missed, or if a peer has a better point than one we proved best.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import geometric_mean

import pandas as pd
from families import LINEAR, QUADRATIC, interdiction, packing, pineda
from peers import Run, hand_written_big_m, ours, scip_sos1

import bilevel_milp as bm

Solvers = dict[str, Callable[[bm.Problem, float], Run]]
Target = tuple[str, float, bool]  # What was measured, its value, and whether that will do.

OURS, BIG_M, SCIP = "bilevel-milp", "big-M on HiGHS", "SOS1 on SCIP"
AGREEMENT = 1e-4  # The peers' points are feasible only to 1e-6, which can be worth this much.


def race(families: dict[str, Iterable[bm.Problem]], solvers: Solvers, limit: float) -> pd.DataFrame:
    """A row a problem and solver. `excess` is how much worse its point is than the first's."""
    rows = []
    for family, problems in families.items():
        for problem in problems:
            runs = {name: solve(replace(problem), limit) for name, solve in solvers.items()}
            first = next(iter(runs.values())).objective
            for name, run in runs.items():
                excess = float("inf") if first is not None else float("nan")
                if first is not None and run.objective is not None:
                    excess = problem.leader.sign * (run.objective - first) / max(abs(first), 1)
                seconds = min(run.seconds, limit) if run.finished else limit
                rows.append((family, problem.name, name, seconds, run.finished, excess))
            cells = (f"{run.seconds:7.3f}{' ' if run.finished else '+'}" for run in runs.values())
            print(f"{problem.name:50}", *cells, file=sys.stderr, flush=True)
    return pd.DataFrame(
        rows, columns=["family", "model", "method", "seconds", "finished", "excess"]
    )


def speedup(table: pd.DataFrame, peer: str, own: str = OURS) -> float:
    seconds = table.pivot(index="model", columns="method", values="seconds")
    return geometric_mean(seconds[peer] / seconds[own])


def summarise(table: pd.DataFrame, peers: list[str]) -> Iterator[Target]:
    """Print a line a family, and cross-check the objectives."""
    print(
        "| Family | Problems |",
        *(f"Finished, {name} |" for name in (OURS, *peers)),
        "Our seconds |",
        *(f"Times faster than {name} |" for name in peers),
    )
    for family, part in [*table.groupby("family", sort=False), ("all", table)]:
        finished = part.groupby("method")["finished"].sum()
        seconds = geometric_mean(part.loc[part["method"] == OURS, "seconds"])
        print(
            f"| {family} | {part['model'].nunique()} |",
            *(f"{finished[name]} |" for name in (OURS, *peers)),
            f"{seconds:.2g} |",
            *(f"{speedup(part, name):.1f} |" for name in peers),
        )
    proved = table["model"].isin(table.loc[(table["method"] == OURS) & table["finished"], "model"])
    for name in peers:
        theirs = table[proved & (table["method"] == name)]
        missed = theirs[theirs["finished"] & (theirs["excess"] > AGREEMENT)]
        print(f"{name} finished short of the optimum on: {', '.join(missed['model']) or 'none'}")
        better = theirs.loc[theirs["excess"] < -AGREEMENT, "model"]
        yield f"better points from {name} {better.tolist()}", len(better), better.empty


def at_least(what: str, value: float, least: float) -> Target:
    return f"{what} (at least {least})", value, value >= least


def linear(seeds: range, options: argparse.Namespace) -> Iterator[Target]:
    families = {name: draw(seeds) for name, draw in LINEAR.items()}
    table = race(families, {OURS: ours, BIG_M: hand_written_big_m, SCIP: scip_sos1}, options.limit)
    yield from summarise(table, [BIG_M, SCIP])
    yield at_least(f"against {BIG_M}", speedup(table, BIG_M), 50)
    yield at_least(f"against {SCIP}", speedup(table, SCIP), 12)
    worst = min(
        speedup(part, peer) for _, part in table.groupby("family") for peer in (BIG_M, SCIP)
    )
    yield at_least("the worst family against the better peer", worst, 1)
    if not (public := table[table["family"].str.startswith("pineda")]).empty:
        yield at_least("Pineda size 50 against SCIP", speedup(public, SCIP), 12)
        slowest = public.loc[public["method"] == OURS, "seconds"].max()
        yield (
            "Pineda size 50, our slowest in seconds (under 10)",
            slowest,
            slowest < min(10, options.limit),
        )
    if options.profile:
        solved = table["finished"] & ~(table["excess"] > AGREEMENT)
        statuses = table.assign(status=solved.map({True: "optimal", False: "unknown"}))
        bm.plot.performance_profile(statuses).figure.savefig(
            options.profile, dpi=150, bbox_inches="tight"
        )


def quadratic(seeds: range, options: argparse.Namespace) -> Iterator[Target]:
    families = {name: draw(seeds) for name, draw in QUADRATIC.items()}
    table = race(families, {OURS: ours, SCIP: scip_sos1}, options.limit)
    yield from summarise(table, [SCIP])
    for family, part in table.groupby("family", sort=False):
        yield at_least(f"{family} against SCIP", speedup(part, SCIP), 1)


def large(seeds: range, options: argparse.Namespace) -> Iterator[Target]:
    for problem in pineda("n100"):
        early, result = (bm.solve(problem, time_limit=limit, progress=False) for limit in (1.5, 60))
        in_time = early.objective is not None and early.seconds <= 2
        yield f"{problem.name}, seconds to a checked point (under 2)", early.seconds, in_time
        print(problem.name, result, sep="\n")


def threads(seeds: range, options: argparse.Namespace) -> Iterator[Target]:
    """On the first two problems of each kind that take one thread from 5 to 15 seconds."""
    draws = (
        partial(bm.generate.bard_moore, 140, 60, 80, integer_share=0.5),
        partial(bm.generate.judice_faustino, 200, 100),
        partial(packing, 60),
    )
    ratios = []
    for draw in draws:
        problems = (draw(seed=seed) for seed in count(seeds.start))
        for problem in islice((p for p in problems if 5 < ours(p, 15).seconds < 14.5), 2):
            # Both are timed afresh, as that choice favours runs that happened to be slow.
            one, two = (ours(replace(problem), 60, threads=n) for n in (1, 2))
            error = abs(two.objective / one.objective - 1)
            yield (
                f"{problem.name}, {one.seconds:.1f} s and {two.seconds:.1f} s, optima apart by",
                error,
                one.finished and two.finished and error <= 2e-6,
            )
            ratios.append(one.seconds / two.seconds)
    yield at_least("two threads against one", geometric_mean(ratios), 1.4)


def big_m(seeds: range, options: argparse.Namespace) -> Iterator[Target]:
    """On problems that are small enough for big-M to finish."""
    families = {
        "bard_moore": [bm.generate.bard_moore(30, 20, seed=seed) for seed in seeds],
        "integer": [bm.generate.bard_moore(20, 20, seed=seed, integer_share=0.5) for seed in seeds],
        "judice_faustino": [bm.generate.judice_faustino(50, 30, seed=seed) for seed in seeds],
        "packing": [packing(15, seed) for seed in seeds],
        "interdiction": [interdiction(15, seed) for seed in seeds],
    }
    solvers = {OURS: ours, "bigm": partial(ours, method="bigm"), BIG_M: hand_written_big_m}
    table = race(families, solvers, options.limit)
    yield from summarise(table, ["bigm", BIG_M])
    yield at_least('our "bigm" against the hand-written one', speedup(table, BIG_M, "bigm"), 1)


PARTS = {part.__name__: part for part in (linear, quadratic, large, threads, big_m)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=3, help="problems of each size")
    parser.add_argument("--first-seed", type=int, default=400, help="tuning used lower ones")
    parser.add_argument("--limit", type=float, default=10, help="seconds for each run")
    parser.add_argument("--profile", type=Path, help="where to draw the performance profile")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {min(unknown)!r}")

    seeds, missed = range(options.first_seed, options.first_seed + options.seeds), False
    ours(packing(5, 0), 10)  # So that no timed run pays for imports.
    for name in options.parts or PARTS:
        for what, value, met in PARTS[name](seeds, options):
            print(f"{'met   ' if met else 'MISSED'} {what}: {value:.3g}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
