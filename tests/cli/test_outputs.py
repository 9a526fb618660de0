"""No command writes over its input, and a path that cannot be written is a plain error."""

import pytest

import bilevel_milp as bm
from tests.cli.scripts import refusal, run
from tests.formats.samples import BY_INDEX, KNAPSACK_AUX, KNAPSACK_MPS, assert_is_plant, pair


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pair(tmp_path, aux=BY_INDEX)


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        pytest.skip("this account cannot make symbolic links")


def assert_spares_everything(folder, capsys, words):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "overwrite" in refusal(capsys, *words.split())
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    "words",
    [
        "compare plant.mps --csv plant.aux",
        "compare plant.aux --csv ./plant.mps",
        "compare items.mps plant.mps --csv plant.aux",
        "compare items.mps --csv items.txt",
        "solve plant.mps --aux levels.csv --output levels.csv",
        "reformulate plant.mps levels.lp --aux levels.lp",
        "convert plant.mps plant.mps --relax",
        "convert plant.mps plant.mps.gz",
        "convert items.mps items.mps.gz --aux items.aux",
    ],
)
def test_an_input_is_not_overwritten(tmp_path, capsys, words):
    name = "items.aux" if "items.aux" in words else "items.txt"
    pair(tmp_path, KNAPSACK_MPS, KNAPSACK_AUX, ("items.mps", name))
    for copy in ("levels.csv", "levels.lp"):
        (tmp_path / copy).write_text(BY_INDEX)
    assert_spares_everything(tmp_path, capsys, words)


@pytest.mark.parametrize("target", ["plant.mps", "plant.aux"])
@pytest.mark.parametrize(
    "words",
    ["solve plant.aux --output o.csv", "reformulate plant.mps o.lp", "compare plant.mps --csv o"],
)
def test_nor_through_a_link(tmp_path, capsys, words, target):
    link(tmp_path / words.split()[-1], target)
    assert_spares_everything(tmp_path, capsys, words)


def test_convert_may_restate_its_input(capsys):
    for output in ("plant.mps", "plant.mps.gz"):
        run(capsys, "convert", "plant.mps", output)
        assert_is_plant(bm.read("plant.mps"))
        assert_is_plant(bm.read(output))


@pytest.mark.parametrize(
    ("words", "loop"),
    [
        ("solve plant.mps --output o.csv", "o.csv"),
        ("solve plant.mps --output o/a.json", "o"),
        ("convert plant.mps o.mps", "o.aux"),
        ("convert plant.mps o", "o.mps"),
        ("reformulate plant.mps o.mps.gz", "o.mps.gz"),
        ("compare plant.mps --csv o.csv", "o.csv"),
        ("generate bard_moore o.mps", "o.mps"),
        ("generate bard_moore o.py", "o.py"),
        ("info o.py", "o.py"),
        ("check plant.mps o.csv", "o.csv"),
    ],
)
def test_a_loop_of_links(tmp_path, capsys, words, loop):
    link(tmp_path / loop, "back")
    link(tmp_path / "back", loop)
    assert f"error: {loop}" in refusal(capsys, *words.split())


def test_the_two_files_of_a_pair_cannot_be_one(tmp_path, capsys):
    link(tmp_path / "o.aux", "o.mps")
    assert "o.aux" in refusal(capsys, "convert", "plant.mps", "o.mps")
    assert not (tmp_path / "o.mps").exists()


def test_a_name_that_is_too_long(capsys):
    assert "nnn.lp" in refusal(capsys, "reformulate", "plant.mps", "n" * 300 + ".lp")
