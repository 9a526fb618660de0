"""`bilevel-milp generate`."""

import numpy as np
import pytest

import bilevel_milp as bm
from bilevel_milp.cli.loading import load
from tests.cli.scripts import refusal, run


@pytest.mark.parametrize(
    ("name", "flags", "arguments"),
    [
        ("bard_moore", "--n-leader 6 --integer-share 0.5", {"n_leader": 6, "integer_share": 0.5}),
        ("judice-faustino", "--family hansen --seed 3", {"family": "hansen", "seed": 3}),
    ],
)
def test_the_files_hold_the_generated_problem(tmp_path, capsys, name, flags, arguments):
    run(capsys, "generate", name, tmp_path / "new.mps", *flags.split())
    read = bm.read(tmp_path / "new.mps")
    made = getattr(bm.generate, name.replace("-", "_"))(**arguments)
    assert (read.rows.matrix != made.rows.matrix).nnz == 0
    assert np.array_equal(read.columns.integer, made.columns.integer)
    assert np.array_equal(read.followers[0].cost, made.followers[0].cost)


def test_a_quadratic_problem_is_written_as_python(tmp_path, capsys):
    assert ".py" in refusal(capsys, "generate", "calamai_vicente", tmp_path / "new.mps")
    flags = ["--n-follower", 2, "--rho", 1.5, 3, "--bounded"]
    printed = run(capsys, "generate", "calamai_vicente", tmp_path / "new.py", *flags)
    assert "Optimum: 0.3125. Global minima: 1. Other local minima: 3." in printed.out
    assert load(tmp_path / "new.py").known_objective == 0.3125


def test_bad_input_writes_nothing(tmp_path, capsys):
    assert "bard_moore" in refusal(capsys, "generate", "moore", tmp_path / "new.mps")
    assert "density" in refusal(capsys, "generate", "bard_moore", tmp_path / "a.py", "--density", 2)
    assert not list(tmp_path.iterdir())


def test_the_help_gives_the_options(capsys):
    assert "--max-coefficient" in run(capsys, "generate", "bard_moore", "--help").out
