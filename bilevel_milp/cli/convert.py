"""Write a problem as MPS + AUX in the by-name form."""

import sys
from argparse import ArgumentParser, Namespace

from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.formats import write


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("output", metavar="OUTPUT", help="the .mps or .mps.gz file to write")


def run(arguments: Namespace) -> int:
    problem = load_problem(arguments)
    mps, aux = write(problem, arguments.output)
    print(f"Wrote {mps} and {aux}.")
    if problem.leader.maximize:
        note = "The leader maximises. MibS ignores that: for MibS, minimise the negative instead."
        print(note, file=sys.stderr)
    return 0
