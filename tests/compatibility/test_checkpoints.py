"""A checkpoint of each format version must open in every later release. Never write them again."""

import shutil
from pathlib import Path

import bilevel_milp as bm
from tests.search.sharing import assert_proved, tents


def test_version_1(tmp_path):
    """It is of this problem, after 40 nodes."""
    problem, best = tents(7)
    path = shutil.copy(Path(__file__).parent / "files" / "version_1.checkpoint", tmp_path)
    first = bm.solve(problem, checkpoint=path, time_limit=0)
    assert first.status == "feasible" and 1.1 * best < first.bound < best
    assert "from a checkpoint of 40 nodes" in first.message
    assert_proved(bm.solve(problem, checkpoint=path), best)
