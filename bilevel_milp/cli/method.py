"""`--method` and `--big-m`, for the commands that take them."""

from argparse import ArgumentParser, Namespace
from typing import Any

from bilevel_milp.errors import OptionError
from bilevel_milp.methods import BigM


def add_method_arguments(parser: ArgumentParser, choices: str) -> None:
    parser.add_argument("--method", metavar="NAME", help=choices)
    parser.add_argument(
        "--big-m", type=float, metavar="M", help="use big-M with this constant for every pair"
    )


def add_convexity_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--assume-convex", action="store_true", help="trust a nonlinear follower to be convex"
    )


def chosen_method(arguments: Namespace, default: str) -> Any:
    if arguments.big_m is None:
        return arguments.method or default
    if arguments.method not in (None, "auto", "bigm"):
        raise OptionError(f"--big-m goes with --method bigm, not with {arguments.method}.")
    return BigM(arguments.big_m)


def add_gap_arguments(parser: ArgumentParser) -> None:
    for flag, default, metavar, kind in (
        ("--rel-gap", 1e-6, "SHARE", "relative"),
        ("--abs-gap", 1e-9, "AMOUNT", "absolute"),
    ):
        words = f"the {kind} gap of an optimum"
        parser.add_argument(flag, type=float, default=default, metavar=metavar, help=words)
