"""`bilevel-milp solve` with a Dask scheduler and a checkpoint."""

import socket
import sys

import pytest

import bilevel_milp as bm
from bilevel_milp.cli import scheduler
from tests.cli.scripts import refusal, run, script, strict_json
from tests.search.sharing import only_on_workers, tents


def test_a_checkpoint(tmp_path, capsys):
    model, saved = script(tmp_path), tmp_path / "saved"
    run(capsys, "solve", model, "--checkpoint", saved, "--time-limit", 0)
    answer = strict_json(run(capsys, "solve", model, "--checkpoint", saved, "--json").out)
    assert answer["objective"] == pytest.approx(-12) and "checkpoint" in answer["message"]
    other = script(tmp_path, "<= 12", "<= 13")
    assert "another model" in refusal(capsys, "solve", other, "--checkpoint", saved)


def test_the_checkpoint_is_no_other_file_of_the_command(tmp_path, capsys):
    model, output = script(tmp_path), tmp_path / "out.json"
    assert "same file" in refusal(
        capsys, "solve", model, "--checkpoint", output, "--output", output
    )
    assert model.name in refusal(capsys, "solve", model, "--checkpoint", model)


def test_a_scheduler_without_dask_or_without_an_address(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    model = script(tmp_path)
    assert "bilevel-milp[dask]" in refusal(capsys, "solve", model, "--scheduler", "127.0.0.1:1")
    assert "is empty" in refusal(capsys, "solve", model, "--scheduler", "")


@pytest.mark.slow
def test_a_scheduler(tmp_path, capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    only_on_workers(monkeypatch)
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "processes": False}
    (problem, best), model = tents(6), tmp_path / "tents.mps"
    bm.write(problem, model)
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        address = cluster.scheduler_address
        answer = strict_json(run(capsys, "solve", model, "--scheduler", address, "--json").out)
        assert answer["objective"] == pytest.approx(best) and cluster.scheduler.n_tasks > 0

    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # It holds a port, and does not listen.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler answers" in refusal(
            capsys, "solve", model, "--scheduler", address
        )
