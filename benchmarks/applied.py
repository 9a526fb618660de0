"""The models of applied papers at their real size, beside general and hand-written methods.

    python benchmarks/applied.py --jobs 2 > tables.md            every instance, in under an hour
    python benchmarks/applied.py bidding attack-24 --peer-limit 0   some, without general peers

Each solve has one thread and a new process. Our time is the whole of `bm.solve(model)`, and the
others' is only their search. Each instance is reported on standard error as it ends, and the
Markdown tables follow on standard output. The tolls are skipped if their public files are absent.

Exits with 1 if a "Must" is missed, if a valid point beats a bound, or if a solve of ours or a
hand-written method fails.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from applied_suite import runs, tables
from applied_suite.instances import Instance, instances
from applied_suite.targets import (
    BIG_M,
    BY_HAND,
    EVERYWHERE,
    FIRST_POINT,
    OURS,
    SCIP,
    Measured,
    contradictions,
    mean_shortfall,
)
from peers import hand_written_big_m, scip_sos1

EARLY_LIMIT = 1.5  # A solve may end after its limit, and this one must end within `FIRST_POINT`.
TOLLS_SHORTFALL = 0.01


def measure(instance: Instance, options: argparse.Namespace) -> tables.Row:
    build, limit = instance.build, min(instance.limit, options.limit)
    ours = early = runs.isolated(runs.default, build, limit=limit)
    if not ours.has_point or ours.seconds > FIRST_POINT:
        early = runs.isolated(runs.default, build, limit=EARLY_LIMIT, read_first=True)
    measured = Measured(ours, early, instance.known)
    if not ours.proved and (longer := min(instance.longer_limit or 0, options.limit)) > limit:
        measured.longer = runs.isolated(runs.default, build, limit=longer)

    if instance.by_hand:
        measured.peers[BY_HAND] = runs.isolated(runs.specialised, instance.by_hand, limit=limit)
    peer_limit = limit if options.peer_limit is None else options.peer_limit
    if peer_limit and instance.has_kkt and (options.toll_peers or not instance.is_tolls):
        for name, peer in ((BIG_M, hand_written_big_m), (SCIP, scip_sos1)):
            measured.peers[name] = runs.isolated(runs.general, peer, build, limit=peer_limit)

    lines = [tables.progress((instance, measured))]
    lines += [f"  {name}: {solve.error}" for name, solve in measured.peers.items() if solve.error]
    lines += [f"  FAILED: {failure}" for failure in failures(instance, measured)]
    print("\n".join(lines), file=sys.stderr, flush=True)
    return instance, measured


def failures(instance: Instance, measured: Measured) -> Iterator[str]:
    for target in (instance.must, *EVERYWHERE):
        if target and not target.is_met(measured):
            yield f"missed {target.text!r}"
    yield from dict.fromkeys(contradictions(measured))
    yield from {f"{OURS} failed. {solve.error}" for solve in measured.own if solve.error}
    if (by_hand := measured.peers.get(BY_HAND)) and by_hand.error:
        yield f"the hand-written method failed. {by_hand.error}"


def report(rows: list[tables.Row], cap: float) -> list[str]:
    """Print the tables, and return all failures."""
    failed = [f"{row[0].name}: {failure}" for row in rows for failure in failures(*row)]
    if others := [row for row in rows if not row[0].is_tolls]:
        print(tables.table(tables.COMPARISON, others), end="\n\n")
        print(tables.table(tables.TARGETS, others), end="\n\n")
    if tolls := [row for row in rows if row[0].is_tolls]:
        limit, short = min(tolls[0][0].limit, cap), mean_shortfall([m for _, m in tolls])
        print(tables.table(tables.TOLLS, tolls), end="\n\n")
        print(
            f"At {limit:g} s, our revenue is on average {short:.2%} short of the best known. We "
            f"prove {sum(m.ours.proved for _, m in tolls)} of {len(tolls)}. By its published "
            f"times, CPLEX proves {sum(i.cplex_seconds <= limit for i, _ in tolls)}.\n"
        )
        if short > TOLLS_SHORTFALL:
            failed.append(f"tolls: missed 'within {TOLLS_SHORTFALL:.0%} of the best known'")
    print(tables.table(tables.STRUCTURE, rows), end="\n\n")
    return failed


def parse() -> tuple[list[Instance], argparse.Namespace]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="instances, by the start of their names")
    add("--list", action="store_true", help="print the names, and solve nothing")
    add("--limit", type=float, default=math.inf, help="at most these seconds for a solve")
    add("--peer-limit", type=float, help="seconds for big-M and SCIP instead; 0 leaves them out")
    add("--toll-peers", action="store_true", help="run big-M and SCIP on the tolls too")
    add("--jobs", type=int, default=1, help="instances at a time")
    add("--seed", type=int, default=0, help="of the invented data; the targets were set on 0")
    options = parser.parse_args()
    if options.jobs < 1 or not options.limit > 0 or not (options.peer_limit or 0) >= 0:
        parser.error("--jobs and --limit must be positive, and --peer-limit not negative")

    available = list(instances(options.seed))
    if not any(instance.is_tolls for instance in available):
        print("The tolls are skipped, as their public files are absent.", file=sys.stderr)
    for name in options.names:
        if not any(instance.name.startswith(name) for instance in available):
            parser.error(f"no instance's name starts with {name!r}; --list gives the names")
    return [i for i in available if i.name.startswith(tuple(options.names) or "")], options


def main() -> int:
    chosen, options = parse()
    if options.list:
        print(*(instance.name for instance in chosen), sep="\n")
        return 0
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):  # The solves' processes inherit these.
        os.environ[f"{library}_NUM_THREADS"] = "1"
    with ThreadPoolExecutor(options.jobs) as pool:
        rows = list(pool.map(lambda instance: measure(instance, options), chosen))
    failed = report(rows, options.limit)
    for failure in failed:
        print(f"- FAILED {failure}")
    if not failed:
        print('Every "Must" of these instances is met, and no valid point beats a bound.')
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
