"""Solve seeded, badly scaled problems, and hold each claim against an exact oracle.

    python -m tests.exact all --seed 1 --count 100

It prints a line for each solve that is false or gives up, and exits with 1 if any is false.
To rebuild the problem of a line that starts with `gates 1 17`:

    from tests.exact.families import draw
    from tests.exact.oracle import optimum
    from tests.exact.routes import to_pyomo

    statement = draw("gates", 1, 17)
    print(statement, optimum(statement))
    model = to_pyomo(statement)
"""

import argparse
import sys
from collections import Counter
from importlib.util import find_spec

from tests.exact.families import FAMILIES
from tests.exact.verdicts import FALSE, GAVE_UP, RIGHT, UNPROVED, verdicts


def summary(counts):
    outcomes = ", ".join(f"{counts[o]} {o}" for o in (RIGHT, UNPROVED, GAVE_UP, FALSE))
    return f"{counts.total()} solves: {outcomes}"


def main(arguments=None):
    parser = argparse.ArgumentParser(
        "python -m tests.exact", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("family", choices=["all", *FAMILIES])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100, help="problems in each family")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    options, total = parser.parse_args(arguments), Counter()
    for family in FAMILIES if options.family == "all" else [options.family]:
        if FAMILIES[family].needs_scip and not find_spec("pyscipopt"):
            print(f"{family}: skipped, as PySCIPOpt is not installed")
            continue
        counts = Counter()
        for number in range(options.first, options.first + options.count):
            for verdict in verdicts(family, options.seed, number):
                counts[verdict.outcome] += 1
                if verdict.outcome in (GAVE_UP, FALSE):
                    print(f"  {verdict}", flush=True)
        print(f"{family}: {summary(counts)}", flush=True)
        total += counts
    print(f"In all, {summary(total)}")
    return 1 if total[FALSE] else 0


if __name__ == "__main__":
    sys.exit(main())
