"""The command's `solve` takes every option of `solve`, and `check` reads BOBILib's solutions."""

import inspect
import json

import pytest

import bilevel_milp as bm
from tests.cli.scripts import X, refusal, run, script
from tests.support import ROOT


def test_no_option_is_missing(capsys):
    text = run(capsys, "solve", "--help").out
    names = inspect.signature(bm.solve).parameters.keys() - {"model", "load_solutions"}
    names = names - {"executor"} | {"scheduler"}
    assert not [
        name for name in names if f"--{name.replace('_', '-')} " not in text.replace(",", " ")
    ]


def test_options_reach_the_solve(tmp_path, capsys):
    path = script(tmp_path)
    options = ("--response", "pessimistic", "--threads", 1, "--seed", 3, "--rel-gap", 0, "--json")
    assert json.loads(run(capsys, "solve", path, *options).out)["response"] == "pessimistic"
    assert "abs_gap" in refusal(capsys, "solve", path, "--abs-gap", -1)
    assert "no_such" in refusal(capsys, "solve", path, "--solver-options", "no_such=1")


def test_a_start(tmp_path, capsys):
    path, start = script(tmp_path), tmp_path / "start.json"
    start.write_text(json.dumps({X: 3}))  # The response is 2.5.
    printed = run(capsys, "solve", path, "--start", start, "--time-limit", 0, "--json").out
    assert json.loads(printed)["objective"] == pytest.approx(-7)
    assert "The start was not used" in run(capsys, "solve", path, "--start").out


def test_a_solution_of_bobilib(tmp_path, capsys):
    path, solution = script(tmp_path), tmp_path / "bard.res.json"
    fields = {"name": "bard", "bilevel_type": "optimistic", "objective_value": -12}
    levels = {"upper_level_decisions": {X: 4}, "lower_level_decisions": {"f.y": 4}}
    solution.write_text(json.dumps(fields | levels))
    assert json.loads(run(capsys, "check", path, solution, "--json").out)["objective"] == -12
    solution.write_text(json.dumps(fields | dict.fromkeys(levels)))
    assert "holds no values" in refusal(capsys, "check", path, solution)


def test_the_summary_is_short_and_the_rest_is_on_request(capsys):
    first = run(capsys, "solve", ROOT / "models" / "wholesale.py").out.splitlines()
    assert [line.split() for line in first[-2:]] == [
        ["price", "leader", "60"],
        ["shop.order", "follower", "20"],
    ]
    short, whole = (
        run(capsys, "solve", ROOT / "models" / "motors.py", *more).out for more in ([], ["--all"])
    )
    assert len(short.splitlines()) < 25 and "--all" in short and whole.count("  follower  ") == 24
