"""Solve a problem and check the answer."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilevel_milp.cli.inputs import require_not_input
from bilevel_milp.cli.loading import add_file_arguments, load
from bilevel_milp.cli.method import add_convexity_argument, add_method_arguments, chosen_method
from bilevel_milp.cli.terminal import INTERRUPTED, chatter_to_stderr, model_warnings_held
from bilevel_milp.formats import solution_writer
from bilevel_milp.result import Result, Termination
from bilevel_milp.solving.pipeline import solve
from bilevel_milp.solving.warning import Snapshot

_MOST_VALUES = 40


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    add_method_arguments(parser, "auto (the default), sos1, bigm or another method's name")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    add_convexity_argument(parser)
    parser.add_argument("--tee", action="store_true", help="log the search on standard error")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--output", type=Path, help="save the solution in this .json or .csv file")


def run(arguments: Namespace) -> int:
    method = chosen_method(arguments, default="auto")
    if arguments.output:
        solution_writer.require_solution_path(arguments.output)
    model = _model(arguments)
    if arguments.output:
        require_not_input(arguments.output, arguments.file, arguments.aux)
    with chatter_to_stderr(), model_warnings_held():
        result = solve(
            model,
            method,
            time_limit=arguments.time_limit,
            tee=arguments.tee,
            assume_convex=arguments.assume_convex,
        )
    try:
        if arguments.output:
            solution_writer.write_solution(result, arguments.output)
    finally:  # A full disk must not cost the answer, nor a closed pipe the file.
        if arguments.json:
            sys.stdout.write(solution_writer.json_text(solution_writer.result_fields(result)))
        else:
            print(result, *_value_lines(result), sep="\n")
    return INTERRUPTED if result.termination == Termination.INTERRUPTED else 0


def _model(arguments: Namespace) -> Any:
    model = load(arguments.file, arguments.aux)
    if not arguments.relax:
        return model
    with chatter_to_stderr():
        snapshot = Snapshot.of(model)
    return replace(snapshot, model=snapshot.model.relaxed())


def _value_lines(result: Result) -> list[str]:
    """Every variable of a small problem; of a large one, the first that are not zero."""
    if result.objective is None:
        return []
    table = result.variables
    shown = table if len(table) <= _MOST_VALUES else table[table["value"] != 0].head(_MOST_VALUES)
    cells = list(shown[["level", "value"]].itertuples())
    widths = [max((len(row[k]) for row in cells), default=0) for k in (0, 1)]
    lines = [
        f"{n:<{widths[0]}}  {level:<{widths[1]}}  {value + 0:.10g}" for n, level, value in cells
    ]
    if len(shown) < len(table):
        lines.append(f"{len(table) - len(shown):,} more variables: --output saves them all.")
    return ["", *lines]
