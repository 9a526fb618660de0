"""Files that release 0.1.0 wrote open whole. plant.py has their model, and its answer by hand."""

import json
import pickle
from pathlib import Path

import pytest

import bilevel_milp as bm
from tests.cli.scripts import run
from tests.compatibility.plant import build

FILES = Path(__file__).with_name("files")
OPTIMUM = {"x": 2, "buyer.y": 4, "buyer.w": 1}


def contents(problem):
    columns, rows = problem.columns, problem.rows
    return [
        (problem.name, columns.names, rows.names, rows.matrix.toarray().tolist()),
        [each.tolist() for each in (columns.lower, columns.upper, columns.integer, columns.owner)],
        [each.tolist() for each in (rows.lower, rows.upper, rows.owner)],
        [(o.cost.tolist(), o.constant, o.maximize) for o in (problem.leader, *problem.followers)],
    ]


def unpickled(name):
    return pickle.loads((FILES / name).read_bytes())


@pytest.mark.parametrize(
    ("load", "name"),
    [(lambda name: bm.read(FILES / name), "plant.mps"), (unpickled, "problem.pickle")],
)
def test_a_problem(load, name):
    problem = load(name)
    assert contents(problem) == contents(bm.Problem.from_pyomo(build()))
    assert bm.solve(problem).variables["value"].to_dict() == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("name", ["solution.json", "solution.csv"])
def test_a_solution(name, capsys):
    verdict = json.loads(run(capsys, "check", FILES / "plant.mps", FILES / name, "--json").out)
    assert verdict["feasible"]
    assert (verdict["objective"], verdict["worst_case"]) == pytest.approx((11, 10))


def test_solutions_are_still_written_with_every_released_field(tmp_path, capsys):
    for name in ("solution.json", "solution.csv"):
        run(capsys, "solve", FILES / "plant.mps", "--output", tmp_path / name)
    old, new = (json.loads((folder / "solution.json").read_text()) for folder in (FILES, tmp_path))
    assert old.keys() <= new.keys() and old["check"].keys() <= new["check"].keys()
    old, new = ((folder / "solution.csv").read_text().splitlines() for folder in (FILES, tmp_path))
    assert new[0].startswith(old[0])


def test_a_pickled_result():
    result = unpickled("result.pickle")
    assert isinstance(result, bm.Result) and isinstance(result.check, bm.Check)
    assert (result.status, result.termination) == (bm.Status.OPTIMAL, bm.Termination.COMPLETED)
    assert (result.objective, result.bound, result.check.worst_case) == pytest.approx((11, 11, 10))
    assert result.variables["value"].to_dict() == pytest.approx(OPTIMUM)
    assert result.constraints["slack"].to_dict() == pytest.approx(
        {"budget": 0.5, "buyer.supply": 1}
    )
    assert result.follower_objectives.to_dict() == pytest.approx({"buyer": 8})
    assert result.check.alternative.to_dict() == pytest.approx({"buyer.y": 4, "buyer.w": 0})
    assert result.big_m["dual"].tolist() == [100] * 6
    assert result.history["objective"].iloc[-1] == pytest.approx(11)
    assert "bigm(m=100)" in str(result) and "bigm(m=100)" in result._repr_html_()
    # A field that is added later needs a default, which old pickles then get.
    assert all(hasattr(result, field) for field in bm.Result.__dataclass_fields__)
    assert all(hasattr(result.check, field) for field in bm.Check.__dataclass_fields__)
