"""Where warnings appear, and that the examples draw none."""

import json
import pickle
import runpy
import warnings

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.cli.scripts import run
from tests.diagnostics.slips import found, solved, sound, utility
from tests.diagnostics.test_far_bounds import captive
from tests.support import ROOT, SHARED, example, needs_shared


def swept(m, **options):
    m.cap = pyo.Param(initialize=15, mutable=True)
    m.tax.setub(m.cap)
    return bm.sweep(m, m.cap, [5, 10, 15], **options).attrs["warnings"]


CALLS = {
    "solve": lambda m: bm.solve(m).warnings,
    "factory": lambda m: (s := pyo.SolverFactory("bilevel")).solve(m) and s.result.warnings,
    "compare": lambda m: bm.compare(m).attrs["warnings"],
    "compare in processes": lambda m: bm.compare(m, jobs=2).attrs["warnings"],
    "sweep": swept,
    "audit": lambda m: bm.audit_big_m(m, 1000).warnings,
}


@pytest.mark.parametrize("call", CALLS)
def test_a_warning_is_issued_once_at_the_callers_line(call):
    with pytest.warns(bm.ModelWarning) as caught:
        kept = CALLS[call](utility())
    assert [(str(w.message), w.filename) for w in caught] == [(kept[0], __file__)]
    assert kept == found(utility())


def test_compare_names_the_model_and_keeps_what_a_solve_finds():
    with pytest.warns(bm.ModelWarning) as caught:
        bm.compare({"far": captive(1e6), "fine": sound(), "slip": utility()}, ["sos1", "sos1"])
    assert [str(w.message).split(":")[0] for w in caught] == ["In model 'far'", "In model 'slip'"]


def test_a_result_prints_and_pickles_them():
    m = sound()
    m.add_component("<b>", pyo.Var())
    result = pickle.loads(pickle.dumps(solved(m)))
    assert str(result).endswith(f"\nWarning: {result.warnings[0]}")
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert issubclass(bm.ModelWarning, UserWarning)


@pytest.mark.parametrize("relax", [[], ["--relax"]])
def test_the_command_prints_each_once(tmp_path, capsys, relax):
    (path := tmp_path / "slip.py").write_text(
        "from tests.diagnostics.slips import utility as build"
    )
    (text,) = found(utility())
    with warnings.catch_warnings(action="error", category=bm.ModelWarning):
        assert json.loads(run(capsys, "solve", path, "--json", *relax).out)["warnings"] == [text]
        for command in ("solve", "compare"):
            assert "".join(run(capsys, command, path, *relax)).count(text) == 1


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_the_examples_draw_none(path):
    assert found(example(path.stem)) == ()


@needs_shared
def test_the_applied_models_draw_none():
    applied = runpy.run_path(str(SHARED / "applied" / "models.py"))
    grid = min(SHARED.glob("applied/grids/*.json"), key=lambda path: path.stat().st_size)
    models = [applied[name](grid, 2) for name in ("bidding", "storage", "investment", "attack")]
    models += [
        applied[name](4) for name in ("tariff", "delay", "hazmat", "facilities", "regression")
    ]
    assert [warning for model in models for warning in found(model)] == []
