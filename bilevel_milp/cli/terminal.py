"""Exit codes, and keeping standard output for the answer."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

BAD_INPUT = 2
INTERRUPTED = 130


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
