"""`bilevel-milp reformulate`: another solver reads the file, and `check` reads its answer."""

from dataclasses import replace

import highspy
import pytest

import bilevel_milp as bm
from bilevel_milp.cli.loading import load
from tests.cli.scripts import refusal, run, script
from tests.formats.samples import assert_is_plant, pair


@pytest.fixture(params=[("a-b", "a+b"), ("e1", "free"), ("1", "ONE_VAR_CONSTANT"), ("電", "力")])
def problem_file(request, tmp_path):
    """Maximises 7 minus Bard's objective, so 19 at best, under names that LP files cannot hold."""
    path = script(tmp_path, "expr=x - 4 * f.y", "expr=7 - x + 4 * f.y, sense=pyo.maximize")
    problem = bm.Problem.from_pyomo(load(path))
    columns = replace(problem.columns, names=request.param, integer=[True, False])
    return bm.write(replace(problem, columns=columns), tmp_path / "bilevel")[0]


@pytest.mark.parametrize("name", ["single.lp", "single.MPS"])
def test_big_m_on_highs(tmp_path, capsys, problem_file, name):
    run(capsys, "reformulate", problem_file, tmp_path / name, "--big-m", 100)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str((tmp_path / name).rename(tmp_path / name.lower())))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(19)
    highs.writeSolution(str(tmp_path / "highs.sol"), 0)
    highspy.Highs.resetGlobalScheduler(True)
    assert "objective is 19." in run(capsys, "check", problem_file, tmp_path / "highs.sol").out


@pytest.mark.parametrize("name", ["single.lp", "single.mps"])
def test_sos1_on_scip(tmp_path, capsys, problem_file, name):
    scip = pytest.importorskip("pyscipopt").Model()
    run(capsys, "reformulate", problem_file, tmp_path / name)
    scip.hideOutput()
    scip.readProblem(str(tmp_path / name))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(19)  # Without the sets it would be 28.
    scip.writeBestSol(str(tmp_path / "scip.sol"))
    run(capsys, "check", problem_file, tmp_path / "scip.sol", "--missing-zero")


@pytest.mark.parametrize("name", ["single.lp", "single.lp.gz", "single.mps"])
@pytest.mark.parametrize("options", [[], ["--big-m", 100]])
def test_a_quadratic_leader_on_scip(tmp_path, capsys, name, options):
    """For x in [2, 4] the response is y = 1.5 x - 2, and (3, 2.5) lies on it."""
    scip = pytest.importorskip("pyscipopt").Model()
    path = script(tmp_path, "expr=x - 4 * f.y", "expr=(x - 3) ** 2 + (x + f.y - 5.5) ** 2 + 7")
    run(capsys, "reformulate", path, tmp_path / name, *options)
    scip.hideOutput()
    scip.readProblem(str(tmp_path / name))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(7, abs=1e-4)


def test_mps_states_a_sense_only_to_maximise(tmp_path, capsys):
    out = tmp_path / "single.mps"
    assert "CBC" not in run(capsys, "reformulate", script(tmp_path), out).err
    assert "OBJSENSE" not in out.read_text()
    assert "CBC" in run(capsys, "reformulate", pair(tmp_path)[0], out).err
    assert "OBJSENSE\n MAX" in out.read_text()


def test_an_integer_without_bounds_has_none_in_mps(tmp_path, capsys):
    """With x at most 3.5 the best integers are 1 and 3, for -7. At 3.5 it would be -9.5."""
    path = script(tmp_path, "3 * x - 2 * f.y <= 4", "3 * x - 2 * f.y <= 4, x <= 3.5")
    path.write_text(path.read_text("utf-8").replace("NonNegativeReals", "Integers", 1), "utf-8")
    run(capsys, "reformulate", path, tmp_path / "single.mps", "--big-m", 100)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "single.mps"))
    highs.run()
    highspy.Highs.resetGlobalScheduler(True)
    assert highs.getObjectiveValue() == pytest.approx(-7)
    assert "E20" not in (tmp_path / "single.mps").read_text()


def test_refusals(tmp_path, capsys):
    mps, aux = pair(tmp_path)
    assert ".lp or .mps" in refusal(capsys, "reformulate", mps, tmp_path / "a.nl")
    assert "'bigm'" in refusal(capsys, "reformulate", mps, tmp_path / "a.lp", "--method", "auto")
    for given in (mps, aux):
        assert "the bilevel problem itself" in refusal(capsys, "reformulate", given, mps)
    assert_is_plant(bm.read(mps))
