"""Let the C library keep freed memory for a while, where the environment tells it not to.

Dask starts its workers with `MALLOC_TRIM_THRESHOLD_`. glibc then maps each large array afresh, and
a search, which copies a tableau at every node, spends a sixth of its time on page faults.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM, _MMAP = -1, -3  # The parameters of `mallopt`.
_FIRST_MMAP, _MOST_MMAP = 128 * 2**10, 32 * 2**20  # By itself, glibc moves between these.


@contextmanager
def reusing_memory() -> Iterator[None]:
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    is_set = sys.platform == "linux" and trim.isdigit()
    if not (is_set and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None))):
        yield
        return
    mallopt(_TRIM, 2 * _MOST_MMAP)
    mallopt(_MMAP, _MOST_MMAP)
    try:
        yield
    finally:
        mallopt(_TRIM, int(trim))
        mallopt(_MMAP, _FIRST_MMAP)
