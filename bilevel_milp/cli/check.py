"""Judge a solution from any source; exits 1 if it is not bilevel feasible."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.cli.method import add_convexity_argument
from bilevel_milp.cli.values import by_variable
from bilevel_milp.engine import Context
from bilevel_milp.errors import ModelError, listing
from bilevel_milp.formats.solution_writer import check_fields, finite, json_text
from bilevel_milp.formats.source import Source
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.pipeline import check, point_of


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument(
        "solution",
        metavar="SOLUTION",
        type=Path,
        help="JSON (ours or BOBILib's), CSV, or lines of 'name value'",
    )
    parser.add_argument(
        "--missing-zero", action="store_true", help="take a variable that is not listed as zero"
    )
    parser.add_argument(
        "--ignore-extra", action="store_true", help="skip names that the problem does not have"
    )
    add_convexity_argument(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    problem, source = load_problem(arguments), Source.open(arguments.solution)
    forms = Forms(problem, Context())
    names = np.delete(np.array(problem.columns.names, object), forms.defined()).tolist()
    values = by_variable(problem, source, arguments.ignore_extra)
    if arguments.missing_zero:
        values = dict.fromkeys(names, 0.0) | values
    try:
        verdict = check(problem, values, assume_convex=arguments.assume_convex)
    except ModelError as error:  # It decides which variables can do without a value.
        missing = listing(name for name in names if name not in values)
        cause = f"There is no value for {missing}. If zeros are left out, add --missing-zero."
        raise (source.error(None, cause) if missing else error) from None
    point = point_of(forms, values)
    leader = problem.expressions.leader if problem.expressions else problem.leader
    objective = problem.leader.stated(leader.at(point))
    if arguments.json:
        sys.stdout.write(json_text({"objective": finite(objective), **check_fields(verdict)}))
    else:
        print(f"The leader's objective is {objective:.10g}.", verdict, sep="\n")
    return 0 if verdict.feasible else 1
