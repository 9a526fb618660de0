"""Write the single-level model, for another solver."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bilevel_milp.cli.inputs import require_not_input
from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.cli.method import add_method_arguments, chosen_method
from bilevel_milp.cli.terminal import chatter_to_stderr
from bilevel_milp.formats.export import export
from bilevel_milp.formats.pairs import stem_and_suffix


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("output", metavar="OUTPUT", type=Path, help="the .lp or .mps file to write")
    add_method_arguments(parser, "sos1 (the default) or bigm")


def run(arguments: Namespace) -> int:
    method, output = chosen_method(arguments, default="sos1"), arguments.output
    problem = load_problem(arguments)
    require_not_input(output, arguments.file, arguments.aux)
    with chatter_to_stderr():
        export(problem, method, output)
    print(f"Wrote {output}.")
    if problem.leader.maximize and stem_and_suffix(output)[1] == ".mps":
        note = "The leader maximises. In an MPS file CBC ignores that and GLPK refuses it: use .lp."
        print(note, file=sys.stderr)
    return 0
