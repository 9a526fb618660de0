"""The `bilevel-milp` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from bilevel_milp.cli import check, compare, convert, generate, info, reformulate, solve, verify
from bilevel_milp.cli.terminal import BAD_INPUT, INTERRUPTED
from bilevel_milp.errors import BilevelError
from bilevel_milp.versions import version_of

COMMANDS = (solve, check, verify, info, convert, reformulate, compare, generate)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help, or what is wrong.
        return BAD_INPUT if stop.code else 0
    try:
        code: int = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # As with `| head`. Python must not flush to the pipe again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (BilevelError, OSError) as error:
        print(f"bilevel-milp: error: {_sentence(error)}", file=sys.stderr)
        return BAD_INPUT
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bilevel-milp", description="Solve bilevel problems, and check every answer."
    )
    parser.add_argument("--version", action="version", version=version_of("bilevel-milp"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        name, summary = command.__name__.rpartition(".")[2], (command.__doc__ or "").split("\n")[0]
        command.add_arguments(own := commands.add_parser(name, help=summary, description=summary))
        own.set_defaults(run=command.run)
    return parser


def _sentence(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)
