"""Write a problem as MPS + AUX in the by-name form."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bilevel_milp.cli.inputs import input_files, require_not_input
from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.formats import write
from bilevel_milp.formats.auxiliary import parse_aux
from bilevel_milp.formats.names import mps_spelling
from bilevel_milp.formats.source import Source
from bilevel_milp.formats.writing import written_paths
from bilevel_milp.problem import Problem
from bilevel_milp.saving import is_same_file


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("output", metavar="OUTPUT", help="the .mps or .mps.gz file to write")


def run(arguments: Namespace) -> int:
    problem = Problem.from_pyomo(load_problem(arguments))
    _require_nothing_lost(problem, arguments)
    mps, aux = write(problem, arguments.output)
    print(f"Wrote {mps} and {aux}.")
    if problem.leader.maximize:
        note = "The leader maximises. MibS ignores that: for MibS, minimise the negative instead."
        print(note, file=sys.stderr)
    return 0


def _require_nothing_lost(problem: Problem, arguments: Namespace) -> None:
    """An input may be replaced only by a file with which it still states the same problem."""
    mps, aux = written_paths(arguments.output)
    protected = [mps, aux]
    if (mps.exists() or aux.exists()) and not arguments.relax:
        match input_files(arguments.file, arguments.aux):
            case (old_model, old_aux) if is_same_file(mps, old_model):
                protected = [] if is_same_file(aux, old_aux) else [aux]
            case (_, old_aux) if is_same_file(aux, old_aux) and _fits_old_model(problem, old_aux):
                protected = [mps]
    for output in protected:
        require_not_input(output, arguments.file, arguments.aux)


def _fits_old_model(problem: Problem, old_aux: Path) -> bool:
    """Whether the new AUX file, which minimises, says all that the old one says of its model."""
    old, names = parse_aux(Source.open(old_aux)), (*problem.columns.names, *problem.rows.names)
    return old.budget is None and not old.maximize and all(mps_spelling(n) == n for n in names)
