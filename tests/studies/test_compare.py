import math
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.studies import batch, compare
from tests.studies.mishaps import Dies, Hangs, PressesCtrlC, Raises
from tests.support import ROOT, example, known, values_of

TRAP = ["sos1", bm.BigM(primal=200, dual=50), bm.BigM(1000)]


@pytest.fixture
def trap():
    return example("pineda_morales")


def assert_is_the_trap(table):
    assert table["method"].tolist() == ["sos1", "bigm(primal=200, dual=50)", "bigm(m=1000)"]
    assert table["objective"].tolist() == pytest.approx([102, 1, 102])
    assert table["loss"].tolist() == pytest.approx([0, 101, 0])
    assert table["status"].tolist()[:2] == ["optimal", "feasible"]


def test_the_trap_in_one_process(trap):
    before, table = values_of(trap), compare(trap, TRAP)
    assert_is_the_trap(table)
    assert values_of(trap) == before
    assert " ".join(table.columns) == (
        "model method status objective bound gap seconds nodes binaries sos_sets unique_response "
        "worst_case loss message termination"
    )
    assert table[["binaries", "sos_sets"]].to_numpy().tolist() == [[0, 2], [2, 0], [2, 0]]
    assert table["unique_response"].all()
    assert table["worst_case"].tolist() == pytest.approx([102, 1, 102])


def test_the_trap_on_threads(trap):
    with ThreadPoolExecutor(2) as executor:
        assert_is_the_trap(compare(trap, TRAP, executor=executor))
        assert executor.submit(int).result() == 0


def test_the_trap_on_dask(trap):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        assert_is_the_trap(compare(trap, TRAP, executor=client.get_executor()))
        assert_is_the_trap(compare(trap, TRAP, executor=client))


UNGUARDED = """
import runpy, sys
import pyomo.environ as pyo
import bilevel_milp as bm

m = runpy.run_path(sys.argv[1])["build"]()
m.extra = pyo.Constraint(rule=lambda m: m.x >= 0)
low = bm.BigM(primal=200, dual=pyo.ComponentMap([(m.follower.link, 50), (m.follower.y, 50)]))
table = bm.compare(m, ["sos1", low, bm.BigM(1000)], jobs=2)
print(*table.objective.round(6), *table.loss.round(6))
"""


@pytest.mark.slow
def test_two_processes_from_an_unguarded_script_print_nothing_else(tmp_path):
    (script := tmp_path / "study.py").write_text(UNGUARDED)
    command = [sys.executable, script, ROOT / "models" / "pineda_morales.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("102.0 1.0 102.0 0.0 101.0 0.0\n", "")


@pytest.mark.slow
def test_a_worker_that_dies_loses_no_other_row(trap):
    table = compare(trap, [Dies(), Raises(), *TRAP], jobs=2)
    assert "exit code 7" in table["message"][0]
    assert "ZeroDivisionError: on purpose" in table["message"][1]
    assert table["objective"].tolist()[2:] == pytest.approx([102, 1, 102])


def test_an_executor_that_breaks_fills_the_rows(trap):
    class Failing(Executor):
        calls = 0

        def submit(self, function):
            self.calls += 1
            if self.calls == 3:
                raise RuntimeError("broken")
            future = Future()
            future.cancel() if self.calls == 2 else future.set_result(function())
            return future

    table = compare(trap, TRAP, executor=Failing())
    assert table["termination"].tolist() == ["completed", "failed", "failed"]


def test_refusals_failures_and_limits_fill_their_own_rows(trap):
    models = {"trap": trap, "quartic": known("bard1998_ex8_7_1"), "empty": pyo.ConcreteModel()}
    table = compare(models, ["sos1", Raises()])
    assert table["status"].tolist() == ["optimal"] + ["unknown"] * 5
    assert " ".join(table["termination"]) == "completed failed refused refused failed failed"
    assert "nonlinear" in table["message"][2] and "follower" in table["message"][4]
    assert table["loss"].isna().tolist() == [False] + [True] * 5
    late = compare(bm.generate.bard_moore(), time_limit=0)
    assert late["termination"].tolist() == ["time_limit"] * 2


def test_loss_follows_the_sense_and_stays_within_a_model(trap):
    mirrored = example("pineda_morales")
    mirrored.profit.sense, mirrored.profit.expr = pyo.minimize, -2 * mirrored.profit.expr
    table = compare([trap, mirrored], TRAP[:2])
    assert table["loss"].tolist() == pytest.approx([0, 101, 0, 202])


def test_every_point_of_an_unbounded_problem_loses_without_limit(trap):
    trap.x.setub(None)
    table = compare(trap, ["sos1", bm.BigM(1000)])
    assert (table["status"][0], table["loss"].tolist()) == ("unbounded", [0, math.inf])


def test_names_and_labels_are_distinct(trap):
    nameless = trap.clone()
    nameless.name = "unknown"
    table = compare(iter([trap, trap, nameless]), ["sos1", "sos1"])
    assert table["model"].unique().tolist() == ["pineda_morales", "pineda_morales #2", "model 3"]
    assert table["method"].unique().tolist() == ["sos1", "sos1 #2"]
    assert compare(trap, {"mine": bm.BigM(5)})["method"].tolist() == ["mine"]
    assert compare(trap, "sos1")["method"].tolist() == ["sos1"]


def test_on_result_hears_of_each_row(trap):
    heard = []
    table = compare(trap, TRAP, on_result=heard.append)
    assert [row["objective"] for row in heard] == table["objective"].tolist()
    assert heard[0].index.tolist() == table.columns.tolist()


def test_ctrl_c_returns_the_finished_rows(trap, caplog):
    table = compare(trap, [*TRAP, PressesCtrlC(), "bigm"])
    assert_is_the_trap(table)
    assert "3 of 5" in caplog.text
    assert compare(trap, PressesCtrlC()).columns.tolist() == table.columns.tolist()


def test_ctrl_c_ends_the_workers(trap, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )

    def press(row):
        raise KeyboardInterrupt

    table = compare(trap, [Hangs(), "sos1", Hangs(), Hangs()], jobs=2, on_result=press)
    assert table["objective"].tolist() == pytest.approx([102])
    assert len(started) == 2 and all(worker.returncode for worker in started)


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False), (False, False)])
def test_the_bar_is_off_when_piped_or_unwanted(trap, monkeypatch, capsys, progress, shown):
    monkeypatch.setattr(batch, "BAR_DELAY", 0)
    compare(trap, TRAP, progress=progress)
    assert ("0/3 solves" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"models": []}, "no model"),
        ({"models": {}}, "no model"),
        ({"models": "model.mps"}, "str"),
        ({"models": pyo.ConcreteModel()}, "follower"),
        ({"methods": []}, "no method"),
        ({"methods": ["sos1", "simplex"]}, "'sos1', 'bigm'"),
        ({"jobs": 0}, "jobs"),
        ({"jobs": 2, "executor": Executor()}, "not both"),
        ({"executor": "dask"}, r"bilevel-milp\[dask\]"),
        ({"time_limit": -1}, "time_limit"),
        ({"gap": 0.1}, "rel_gap"),
        ({"on_result": []}, "on_result"),
    ],
)
def test_bad_input_is_raised_before_any_solve(trap, arguments, words):
    with pytest.raises(bm.BilevelError, match=words):
        compare(**{"models": trap, "on_result": pytest.fail, **arguments})
