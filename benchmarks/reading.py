"""How `read` compares with HiGHS's own `readModel`, and how it grows with the file.

    python benchmarks/reading.py

Exits with 1 if, at a million nonzeros, reading takes over 3 times as long as `readModel`, or if
time or memory a nonzero is over 1.5 times what it is at a quarter of that size.
"""

from __future__ import annotations

import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import highspy
import numpy as np
from scipy import sparse

from bilevel_milp.formats import read, write
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows

SIZES = (250_000, 1_000_000)
REPEATS = 3


def random_problem(nonzeros: int, per_column: int) -> Problem:
    """Square, with every column bounded and half of everything the follower's."""
    rng, n = np.random.default_rng(0), nonzeros // per_column
    matrix = sparse.random_array((n, n), density=per_column / n, rng=rng, format="csr")
    matrix.data = (1 + 99 * matrix.data).round(4)
    owner = np.where(np.arange(n) < n // 2, LEADER, 0)
    x, c = (tuple(f"{letter}[{k}]" for k in range(n)) for letter in "xc")
    return Problem(
        Columns(x, np.zeros(n), np.full(n, 10.0), np.zeros(n, dtype=bool), owner),
        Rows(c, matrix, np.full(n, -np.inf), rng.uniform(1, 100, n).round(4), owner),
        Objective("cost", rng.normal(size=n).round(4)),
        (Objective("follower", rng.normal(size=n).round(4) * (owner == 0)),),
    )


def read_with_highs(path: Path) -> None:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk


def seconds(reader: Callable[[Path], object], path: Path) -> float:
    start = time.perf_counter()
    reader(path)
    return time.perf_counter() - start


def peak_bytes(path: Path) -> int:
    """Of Python and NumPy. What HiGHS holds while it parses is not counted."""
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    print("a column   nonzeros  readModel s  read s  ratio  peak MB")
    met = True
    for per_column in (100, 10):
        per_nonzero = []
        for nonzeros in SIZES:
            with TemporaryDirectory() as folder:
                path, _ = write(random_problem(nonzeros, per_column), Path(folder, "large"))
                runs = [
                    (seconds(read_with_highs, path), seconds(read, path)) for _ in range(REPEATS)
                ]
                (theirs, ours), peak = np.min(runs, axis=0), peak_bytes(path)
            sizes = f"{per_column:8}  {nonzeros:9,}"
            print(f"{sizes}  {theirs:11.2f}  {ours:6.2f}  {ours / theirs:5.2f}  {peak / 1e6:7.0f}")
            per_nonzero.append(np.array([ours, peak]) / nonzeros)
        growth = per_nonzero[-1] / per_nonzero[0]
        print(f"growth a nonzero: time {growth[0]:.2f}, memory {growth[1]:.2f}")
        met &= bool(ours <= 3 * theirs and growth.max() <= 1.5)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
