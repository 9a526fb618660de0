"""Read options in the form that Pyomo's `set_options` and `options_string` take."""

import ast
import shlex
from typing import Any

from bilevel_milp.errors import OptionError


def parsed_options(text: str) -> dict[str, Any]:
    """From words like `time_limit=60 method=sos1`. A value is a Python literal, or else text."""
    try:
        words = [word.partition("=") for word in shlex.split(text)]
    except ValueError:
        raise OptionError(f"The options {text!r} have a quote that is not closed.") from None
    for name, sign, _ in words:
        if not (name and sign):
            raise OptionError(f"Write each option as name=value, without spaces: {text!r}.")
    return {name: _value(value) for name, _, value in words}


def _value(word: str) -> Any:
    try:
        return ast.literal_eval(word)
    except (SyntaxError, ValueError):
        return word
