"""The public benchmark pairs: each is read, survives a round trip, and has its known optimum."""

import csv

import pytest

import bilevel_milp as bm
from tests.formats.samples import assert_same
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "instances"
TABLE = FOLDER / "reference.csv"
PAIRS = list(csv.DictReader(TABLE.read_text().splitlines())) if TABLE.exists() else []


def each(pairs):
    return pytest.mark.parametrize("pair", pairs, ids=[pair["aux"] for pair in pairs])


@each(PAIRS)
def test_round_trip(tmp_path, pair):
    problem = bm.read(FOLDER / pair["mps"])
    again = bm.read(bm.write(bm.read(FOLDER / pair["aux"]), tmp_path / "again")[0])
    assert_same(problem, again)
    assert (problem.columns.names, problem.rows.names) == (again.columns.names, again.rows.names)


@each([pair for pair in PAIRS if pair["relaxed_objective"]])
def test_relaxed_objective(pair):
    result = bm.solve(bm.read(FOLDER / pair["mps"]).relaxed())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(pair["relaxed_objective"]), rel=2e-6, abs=1e-6)


@pytest.mark.parametrize(("name", "line"), [("2AP05-12", 91), ("misspelt", 1)])
def test_malformed_pairs_are_refused(name, line):
    with pytest.raises(bm.FormatError) as caught:
        bm.read(FOLDER / "malformed" / f"{name}.mps")
    assert caught.value.line == line
