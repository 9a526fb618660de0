"""Solve a problem and check the answer."""

import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from bilevel_milp.cli.inputs import require_not_input
from bilevel_milp.cli.loading import add_file_arguments, load
from bilevel_milp.cli.method import (
    add_convexity_argument,
    add_gap_arguments,
    add_method_arguments,
    chosen_method,
)
from bilevel_milp.cli.scheduler import client_of
from bilevel_milp.cli.terminal import INTERRUPTED, chatter_to_stderr, model_warnings_held
from bilevel_milp.cli.values import by_variable
from bilevel_milp.errors import OptionError
from bilevel_milp.factories.option_strings import parsed_options
from bilevel_milp.formats import solution_writer
from bilevel_milp.formats.source import Source
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.result import Result, Termination
from bilevel_milp.saving import is_same_file
from bilevel_milp.solving.pipeline import solve
from bilevel_milp.solving.warning import Snapshot

_MOST_VALUES = 12
_OUTPUTS = ("output", "certificate", "checkpoint")
_AS_GIVEN = (
    "response",
    "time_limit",
    "rel_gap",
    "abs_gap",
    "threads",
    "seed",
    "tee",
    "progress",
    "assume_convex",
    "certificate",
    "checkpoint",
)


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    add_method_arguments(parser, "auto (the default), sos1, bigm or another method's name")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    parser.add_argument(
        "--response",
        choices=("optimistic", "pessimistic"),
        default="optimistic",
        help="which of its optimal responses the follower takes",
    )
    add_gap_arguments(parser)
    parser.add_argument("--threads", type=int, default=1, metavar="N", help="use up to N cores")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="PATH", help="save the search there, and go on from it"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="seed HiGHS and the heuristics"
    )
    parser.add_argument(
        "--start",
        type=Path,
        nargs="?",
        const=True,
        metavar="SOLUTION",
        help="start from this file's values; alone, from those in a Python model",
    )
    parser.add_argument(
        "--ignore-extra", action="store_true", help="skip names in --start that the problem lacks"
    )
    parser.add_argument(
        "--solver-options",
        default="",
        metavar="'NAME=VALUE ...'",
        help="options for the solver that runs",
    )
    add_convexity_argument(parser)
    parser.add_argument(
        "--progress", action=BooleanOptionalAction, help="show a bar on long solves"
    )
    parser.add_argument("--all", action="store_true", help="print the value of every variable")
    parser.add_argument("--tee", action="store_true", help="log the search on standard error")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--output", type=Path, help="save the solution in this .json or .csv file")
    parser.add_argument(
        "--certificate", type=Path, metavar="PATH", help="write a proof there, for verify"
    )


def run(arguments: Namespace) -> int:
    method = chosen_method(arguments, default="auto")
    if arguments.output:
        solution_writer.require_solution_path(arguments.output)
    solver_options = parsed_options(arguments.solver_options)
    model = _model(arguments)
    outputs = {name: path for name in _OUTPUTS if (path := getattr(arguments, name))}
    for path in outputs.values():
        require_not_input(path, arguments.file, arguments.aux)
    for one, other in combinations(outputs, 2):
        if is_same_file(outputs[one].resolve(), outputs[other].resolve()):
            raise OptionError(f"--{one} and --{other} name the same file. Choose two.")
    with chatter_to_stderr(), model_warnings_held(), client_of(arguments.scheduler) as client:
        result = solve(
            model,
            method,
            start=_start(model, arguments),
            solver_options=solver_options,
            executor=client,
            **{name: getattr(arguments, name) for name in _AS_GIVEN},
        )
    try:
        if arguments.output:
            solution_writer.write_solution(result, arguments.output)
    finally:  # A full disk must not cost the answer, nor a closed pipe the file.
        if arguments.json:
            sys.stdout.write(solution_writer.json_text(solution_writer.result_fields(result)))
        else:
            print(result, *_value_lines(result, arguments.all), sep="\n")
    return INTERRUPTED if result.termination == Termination.INTERRUPTED else 0


def _model(arguments: Namespace) -> Reading:
    model = load(arguments.file, arguments.aux)
    if not arguments.relax:
        return Reading(model)
    with chatter_to_stderr():
        snapshot = Snapshot.of(model)
    return replace(snapshot, model=snapshot.model.relaxed())


def _start(model: Reading, arguments: Namespace) -> Any:
    if not isinstance(arguments.start, Path):
        return arguments.start
    return by_variable(model.binding.problem, Source.open(arguments.start), arguments.ignore_extra)


def _value_lines(result: Result, everything: bool) -> list[str]:
    """Every variable of a small problem; of a large one, the leader's first nonzero ones."""
    if result.objective is None:
        return []
    shown = table = result.variables
    if len(table) > _MOST_VALUES and not everything:
        shown = table[(table["level"] == "leader") & (table["value"] != 0)].head(_MOST_VALUES)
    cells = list(shown[["level", "value"]].itertuples())
    widths = [max((len(row[k]) for row in cells), default=0) for k in (0, 1)]
    lines = [
        f"{n:<{widths[0]}}  {level:<{widths[1]}}  {value + 0:.10g}" for n, level, value in cells
    ]
    if len(shown) < len(table):
        lines.append(f"{len(table) - len(shown):,} more variables: --all prints them all.")
    return ["", *lines]
