"""`bilevel-milp convert`."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.formats import write


def register(commands: Any) -> None:
    summary = "write a problem as MPS + AUX in the by-name form"
    parser = commands.add_parser("convert", help=summary, description=summary)
    add_file_arguments(parser)
    parser.add_argument("output", metavar="OUTPUT", help="the .mps or .mps.gz file to write")
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> int:
    problem = load_problem(arguments)
    mps, aux = write(problem, arguments.output)
    print(f"Wrote {mps} and {aux}.")
    if problem.leader.maximize:
        note = "The leader maximises. MibS ignores that: for MibS, minimise the negative instead."
        print(note, file=sys.stderr)
    return 0
