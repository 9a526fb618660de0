"""Exit codes, and keeping other output apart from the answer."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from bilevel_milp.errors import ModelWarning

BAD_INPUT = 2
INTERRUPTED = 130


def model_warnings_held() -> warnings.catch_warnings:
    """The command prints a model's warnings with the answer, so Python must not print them too."""
    return warnings.catch_warnings(action="ignore", category=ModelWarning)


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Send what is printed, by Python, a library or a child process, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
