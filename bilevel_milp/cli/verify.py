"""Check a certificate in exact arithmetic; exits 1 if it is not valid."""

import sys
from argparse import ArgumentParser, Namespace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.cli.method import add_gap_arguments
from bilevel_milp.formats.solution_writer import json_text
from bilevel_milp.solving.verifying import verify


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("certificate", metavar="PATH", type=Path, help="from solve --certificate")
    add_gap_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    gaps = {"rel_gap": arguments.rel_gap, "abs_gap": arguments.abs_gap}
    found = verify(load_problem(arguments), arguments.certificate, **gaps)
    if arguments.json:
        numbers = {"objective": found.objective, "bound": found.bound}
        exact = {name: _text(number) for name, number in numbers.items()}
        sys.stdout.write(json_text(vars(found) | exact))
    else:
        print(found)
    return 0 if found.valid else 1


def _text(number: Fraction | float | None) -> str | None:
    """As `str` gives it, but of any length."""
    if not isinstance(number, Fraction):
        return None if number is None else str(number)
    return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}".removesuffix("/1")
