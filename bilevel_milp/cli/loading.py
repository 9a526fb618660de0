"""Load FILE: a Python file that makes a model, or either file of an MPS + AUX pair."""

import runpy
import sys
import traceback
from argparse import ArgumentParser, Namespace
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData

from bilevel_milp.cli.terminal import chatter_to_stderr
from bilevel_milp.errors import BilevelError, FormatError, OptionError
from bilevel_milp.formats import read
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.problem import Problem


def load(path: str | PathLike[str], aux: str | PathLike[str] | None = None) -> Any:
    """A Pyomo model or a `Problem`. What a Python file prints goes to standard error."""
    path = Path(path)
    if path.suffix.lower() != ".py":
        return read(path, aux)
    if aux is not None:
        raise OptionError("--aux goes with an MPS or LP file, not with a Python file.")
    if not path.is_file():
        raise FormatError(path, None, "No such file.")
    model = _run(path)
    if not isinstance(model, BlockData | Problem):
        found = "" if model is None else f", not a {type(model).__name__}"
        cause = f"It must define `build()`, which returns a Pyomo model, or `model`{found}."
        raise FormatError(path, None, cause)
    return model


def add_file_arguments(parser: ArgumentParser) -> None:
    """FILE, `--aux` and `--relax`, which `load_problem` reads."""
    parser.add_argument(
        "file", metavar="FILE", help="a .py file with build() or model; or an MPS, LP or AUX file"
    )
    parser.add_argument("--aux", help="the AUX file, if it is not beside FILE under the same name")
    parser.add_argument("--relax", action="store_true", help="drop all integrality, at both levels")


def load_problem(arguments: Namespace) -> Problem:
    """The problem as FILE states it, with any nonlinear terms, pairs and disjunctions."""
    model = load(arguments.file, arguments.aux)
    with chatter_to_stderr():
        problem = Reading(model).binding.problem
    return problem.relaxed() if arguments.relax else problem


def _run(path: Path) -> Any:
    """Run the file as Python would, except for its `if __name__ == "__main__"` part."""
    saved = sys.argv, sys.path
    sys.argv, sys.path = [str(path)], [str(path.resolve().parent), *sys.path]
    try:
        with chatter_to_stderr():
            names = runpy.run_path(str(path))
            return names["build"]() if callable(names.get("build")) else names.get("model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f.lineno for f in reversed(frames) if f.filename == str(path)), None)
        cause = (
            str(error) if isinstance(error, BilevelError) else f"{type(error).__name__}: {error}"
        )
        if isinstance(error, SyntaxError) and error.filename == str(path):
            line, cause = error.lineno, f"SyntaxError: {error.msg}"
        raise FormatError(path, line, cause) from error
    finally:
        sys.argv, sys.path = saved
