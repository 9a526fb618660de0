"""Write a seeded random problem from the literature.

A generator's options are its function's arguments.
"""

import inspect
from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bilevel_milp import generate
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.formats import write
from bilevel_milp.problem import Problem
from bilevel_milp.saving import save

GENERATORS: tuple[Callable[..., Problem], ...] = (
    generate.bard_moore,
    generate.judice_faustino,
    generate.calamai_vicente,
)

_BY_ANNOTATION: dict[str, dict[str, Any]] = {
    "bool": {"action": "store_true"},
    "int": {"type": int, "metavar": "N"},
    "float": {"type": float, "metavar": "X"},
    "str": {"metavar": "NAME"},
    "Sequence[int]": {"type": int, "nargs": "+", "metavar": "N"},
    "Sequence[float]": {"type": float, "nargs": "+", "metavar": "X"},
}

_SCRIPT = """from bilevel_milp import generate


def build():
    return generate.{name}({options})
"""


def add_arguments(parser: ArgumentParser) -> None:
    families = parser.add_subparsers(title="generators", metavar="GENERATOR", required=True)
    for generator in GENERATORS:
        name, text = generator.__name__, inspect.getdoc(generator) or ""
        family = families.add_parser(
            name,
            aliases=[name.replace("_", "-")],
            help=text.partition(")")[0] + ")",
            description=text,
            formatter_class=RawDescriptionHelpFormatter,
        )
        family.add_argument(
            "output", metavar="OUTPUT", type=Path, help="the .mps, .mps.gz or .py file to write"
        )
        for parameter in inspect.signature(generator).parameters.values():
            family.add_argument(
                "--" + parameter.name.replace("_", "-"),
                default=SUPPRESS,
                help=None if parameter.default is None else f"default: {parameter.default}",
                **_BY_ANNOTATION[parameter.annotation.removesuffix(" | None")],
            )
        family.set_defaults(generator=generator)


def run(arguments: Namespace) -> int:
    generator, output = arguments.generator, arguments.output
    parameters = inspect.signature(generator).parameters
    options = {name: getattr(arguments, name, each.default) for name, each in parameters.items()}
    problem = generator(**options)
    if output.suffix.lower() == ".py":
        lines = "".join(f"        {name}={value!r},\n" for name, value in options.items())
        script = _SCRIPT.format(name=generator.__name__, options=f"\n{lines}    ")
        save({output: [script]})
        print(f"Wrote {output}.")
    elif problem.followers[0].hessian is not None:
        raise UnsupportedError("MPS + AUX cannot hold a quadratic follower. Write a .py file.")
    else:
        print("Wrote {} and {}.".format(*write(problem, output)))
    if isinstance(problem, generate.ConstructedProblem):
        print(
            f"Optimum: {problem.known_objective:.10g}. Global minima: {problem.global_minima}. "
            f"Other local minima: {problem.local_minima}."
        )
    return 0
