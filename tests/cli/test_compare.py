"""`bilevel-milp compare`."""

import csv

import pytest

from bilevel_milp.studies import trial
from tests.cli.scripts import refusal, run, script
from tests.support import ROOT

TRAP = ROOT / "models" / "pineda_morales.py"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_table_is_printed_and_saved(tmp_path, capsys):
    out, formula = tmp_path / "out.csv", script(tmp_path).rename(tmp_path / "=1+1.py")
    out.write_text("old,rows\n" * 500)
    printed = run(capsys, "compare", TRAP, formula, "--method", "sos1", "--big-m", 50, "--csv", out)
    rows = rows_of(out)
    assert [row["model"] for row in rows] == ["pineda_morales"] * 2 + ["'=1+1"] * 2
    assert [row["method"] for row in rows] == ["sos1", "bigm(m=50)"] * 2
    assert [float(row["objective"]) for row in rows] == pytest.approx([102, 1, -12, -12])
    assert [float(row["loss"]) for row in rows] == pytest.approx([0, 101, 0, 0])
    assert len(printed.out.splitlines()) == 5


def test_rows_are_on_disk_as_they_finish_and_survive_ctrl_c(tmp_path, capsys, monkeypatch):
    out, solve, seen = tmp_path / "out.csv", trial.solve, []

    def interrupted_at_sos1(problem, method, **options):
        if method.name == "sos1":
            seen.extend(rows_of(out))
            raise KeyboardInterrupt
        return solve(problem, method, **options)

    monkeypatch.setattr(trial, "solve", interrupted_at_sos1)
    run(capsys, "compare", TRAP, "--csv", out, code=130)
    assert [row["method"] for row in seen] == [row["method"] for row in rows_of(out)] == ["bigm"]


def test_a_refusal_is_a_row_with_its_reason(tmp_path, capsys):
    quartic = script(tmp_path, "expr=f.y", "expr=f.y**4")
    printed = run(capsys, "compare", quartic, TRAP, "--method", "sos1", "--relax")
    assert "bard, sos1: " in printed.out and "102" in printed.out


def test_bad_input_leaves_the_files_alone(tmp_path, capsys):
    out, model = tmp_path / "out.csv", script(tmp_path)
    out.write_text("kept")
    assert "'sos1'" in refusal(capsys, "compare", model, "--method", "simplex", "--csv", out)
    assert "absent.py" in refusal(capsys, "compare", model, tmp_path / "absent.py", "--csv", out)
    assert "jobs" in refusal(capsys, "compare", model, "--jobs", 0, "--csv", out)
    assert "overwrite" in refusal(capsys, "compare", model, "--csv", model)
    assert "out.csv" in refusal(capsys, "compare", model, "--csv", tmp_path / "no" / "out.csv")
    assert out.read_text() == "kept"
