"""`bilevel-milp check`."""

import json

import pytest

from tests.cli.scripts import X, refusal, run, script, strict_json


def arguments(folder, values):
    (folder / "point.json").write_text(json.dumps(values))
    return "check", script(folder), folder / "point.json"


@pytest.mark.parametrize("name", ["a.json", "a.csv"])
def test_what_solve_saved_passes(tmp_path, capsys, name):
    run(capsys, "solve", script(tmp_path), "--output", tmp_path / name)
    assert "objective is -12." in run(capsys, "check", script(tmp_path), tmp_path / name).out


def test_a_response_that_is_not_optimal_fails(tmp_path, capsys):
    # At x = 3 the follower can go down to y = 2.5.
    printed = run(capsys, *arguments(tmp_path, {X: 3, "f.y": 6}), "--json", code=1)
    verdict = strict_json(printed.out)
    assert (verdict["feasible"], verdict["objective"]) == (False, -21)
    assert verdict["follower_gap"] == pytest.approx(3.5)


def test_a_broken_row_is_named(tmp_path, capsys):
    assert "f.rows[3]" in run(capsys, *arguments(tmp_path, {X: 4, "f.y": 5}), code=1).out


@pytest.mark.parametrize("name", ["x[Saint_Étienne]", "x(Saint_Etienne)"])
def test_names_as_convert_and_reformulate_spell_them(tmp_path, capsys, name):
    run(capsys, *arguments(tmp_path, {name: 2, "f.y": 1, "kkt.multiplier(f.y)": 0}))


def test_a_missing_value_is_zero_only_on_request(tmp_path, capsys):
    given = arguments(tmp_path, {X: 3})
    assert "no value for 'f.y'" in refusal(capsys, *given)
    verdict = strict_json(run(capsys, *given, "--missing-zero", "--json", code=1).out)
    assert verdict["objective"] == 3


def test_an_unknown_name_is_skipped_only_on_request(tmp_path, capsys):
    given = arguments(tmp_path, {X: 4, "f.y": 4, "f.yy": 1})
    assert "Did you mean 'f.y'" in refusal(capsys, *given)
    run(capsys, *given, "--ignore-extra")
    given = arguments(tmp_path, {"other": 1})
    assert "None of its names" in refusal(capsys, *given, "--ignore-extra", "--missing-zero")


def test_a_name_given_twice(tmp_path, capsys):
    (tmp_path / "a.sol").write_text(f"f.y 4\n{X} 4\nf.y 5\n", encoding="utf-8")
    assert "line 3" in refusal(capsys, "check", script(tmp_path), tmp_path / "a.sol")
