"""A saved result opens whole, and a damaged one does not open."""

import json
import math
from dataclasses import fields

import pandas as pd
import pytest

import bilevel_milp as bm
from tests import market
from tests.support import ROOT, example

OLD = ROOT / "tests" / "compatibility" / "files"


def assert_same(one, other):
    for field in fields(one):
        a, b = getattr(one, field.name), getattr(other, field.name)
        if isinstance(a, pd.DataFrame):
            pd.testing.assert_frame_equal(a, b, check_exact=True)
        elif isinstance(a, pd.Series):
            pd.testing.assert_series_equal(a, b, check_exact=True)
        elif isinstance(a, bm.Check):
            assert_same(a, b)
        else:
            assert a == b, field.name


@pytest.mark.parametrize(
    "solved",
    [
        lambda: bm.solve(market.build(), bm.BigM(1000)),
        lambda: bm.solve(example("motors")),  # Its worst case is infinite.
        lambda: bm.solve(market.build(load=(0, 0, 999))),
        lambda: bm.solve(market.build(), start={"bid": 40}, time_limit=0),
        lambda: bm.solve(example("bard_5_1_1"), response="pessimistic", start={"x": 9}),
    ],
)
def test_the_whole_result_comes_back(solved, tmp_path):
    (result := solved()).save(tmp_path / "a.json")
    assert_same(result, again := bm.load(tmp_path / "a.json"))
    assert str(again) == str(result) and again.versions["bilevel-milp"] == bm.__version__
    assert "highspy" in again.versions and [path.name for path in tmp_path.iterdir()] == ["a.json"]


@pytest.mark.parametrize("name", ["solution.json", "solution.csv"])
def test_files_of_the_first_release(name, tmp_path):
    result = bm.load(OLD / name)
    assert result.variables["value"].to_dict() == {"x": 2, "buyer.y": 4, "buyer.w": 1}
    assert result.variables["level"].tolist() == ["leader", "follower", "follower"]
    assert bm.solve(bm.read(OLD / "plant.mps"), start=result, time_limit=0).objective == 11
    result.save(tmp_path / "again.json")
    again = bm.load(tmp_path / "again.json")
    pd.testing.assert_frame_equal(again.variables, result.variables)
    if name.endswith(".csv"):
        assert again.status == "unknown" and math.isnan(again.bound)
    else:
        assert (again.status, again.bound, again.check.worst_case) == ("optimal", 11, 10)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    bm.solve(example("wholesale")).save(path := tmp_path_factory.mktemp("saved") / "a.json")
    return path.read_text()


def test_every_field_is_needed_and_has_its_type(saved, tmp_path):
    whole, path = json.loads(saved), tmp_path / "a.json"
    for key in whole:
        for damaged in ({k: v for k, v in whole.items() if k != key}, whole | {key: [[]]}):
            path.write_text(json.dumps(damaged))
            with pytest.raises(bm.FormatError, match=key if key != "format" else None):
                bm.load(path)


@pytest.mark.parametrize(
    ("edit", "why"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "later release"),
        (lambda text: text.replace('"optimal"', '"infeasible"'), "does not go with"),
        (lambda text: text.replace('"price": "leader",', ""), "one value for each"),
        (lambda text: text.replace('"price": "leader",', '"price": "leader",' * 2), "twice"),
    ],
)
def test_a_damaged_file(saved, tmp_path, edit, why):
    (tmp_path / "a.json").write_text(edit(saved))
    with pytest.raises(bm.FormatError, match=why):
        bm.load(tmp_path / "a.json")
