"""`bilevel-milp convert`."""

import pytest

import bilevel_milp as bm
from tests.cli.scripts import refusal, run, script
from tests.formats.samples import BY_INDEX, assert_is_plant, pair


def test_by_index_becomes_by_name(tmp_path, capsys):
    printed = run(capsys, "convert", pair(tmp_path, aux=BY_INDEX)[1], tmp_path / "new.mps.gz")
    assert "MibS" in printed.err  # It would ignore that this leader maximises.
    assert (tmp_path / "new.aux").read_text().startswith("@NUMVARS")
    assert_is_plant(bm.read(tmp_path / "new.aux"))


def test_a_python_model(tmp_path, capsys):
    run(capsys, "convert", script(tmp_path), tmp_path / "new")
    assert bm.solve(bm.read(tmp_path / "new.mps")).objective == pytest.approx(-12)


def test_refusals_write_nothing(tmp_path, capsys):
    path = script(tmp_path, "expr=f.y", "expr=f.y**2")
    assert "quadratic" in refusal(capsys, "convert", path, tmp_path / "new")
    assert "no such folder" in refusal(capsys, "convert", script(tmp_path), tmp_path / "a" / "b")
    assert ".mps" in refusal(capsys, "convert", path, tmp_path / "new.lp")
    assert list(tmp_path.iterdir()) == [path]
