"""A search that is stopped, and goes on from its file. Optima are by enumeration."""

import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.integer.master import formulation
from bilevel_milp.integer.master.regions import Region, RegionRelaxation
from bilevel_milp.search import Tree, plain
from bilevel_milp.search.complementarity import solve as search
from bilevel_milp.solving.checkpoint import CheckpointFile
from tests.integer import several
from tests.oracle import false_claim, optimum, tiny
from tests.search.sharing import (
    Inline,
    after_nodes,
    assert_proved,
    assert_valid,
    only_on_workers,
    packing,
    stopped,
    tents,
)
from tests.support import ROOT, example

PROBLEM, BEST = tents(8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.checkpoint"


@pytest.fixture(scope="module")
def halfway(tmp_path_factory):
    """The contents of a checkpoint of `PROBLEM`, with a point and open nodes."""
    path = tmp_path_factory.mktemp("saved") / "halfway"
    assert stopped(PROBLEM, 60, checkpoint=path).status == "feasible"
    return path.read_bytes()


@pytest.fixture
def saved(path, halfway):
    path.write_bytes(halfway)
    return path


def edit(path, **changes):
    file = CheckpointFile(path)
    file.write(replace(file.read(), **changes))


@pytest.mark.parametrize(
    ("draw", "arguments"),
    [
        (tents, (8,)),
        (packing, (4, 3, 5)),
        pytest.param(tents, (9, 0, 3), marks=pytest.mark.slow),
    ],
)
def test_five_resumptions_take_few_more_nodes(draw, arguments, path):
    problem, best = draw(*arguments)
    whole = bm.solve(problem).nodes
    runs = [stopped(problem, whole // 8, checkpoint=path) for _ in range(5)]
    assert [run.termination for run in runs] == ["interrupted"] * 5
    runs.append(bm.solve(problem, checkpoint=path))
    assert_proved(runs[-1], best)
    for run in runs:
        assert_valid(run, best)
    assert [run.bound for run in runs] == sorted(run.bound for run in runs)
    assert sum(run.nodes for run in runs) <= 1.3 * whole
    assert "went on from a checkpoint" in runs[-1].message and "anew" not in runs[-1].message


def test_resuming_unpickles_nothing(saved, monkeypatch):
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    assert_proved(bm.solve(PROBLEM, checkpoint=saved), BEST)


def test_a_checkpoint_moves_between_one_process_and_workers(saved, monkeypatch):
    def stop(number, _):
        contexts[0].interrupted |= number == 8

    contexts = []
    with monkeypatch.context() as patch:
        only_on_workers(patch)
        after_nodes(patch, 1, contexts.append)
        result = bm.solve(PROBLEM, checkpoint=saved, executor=Inline(stop))
    assert result.termination == "interrupted"
    assert_valid(result, BEST)
    assert_proved(bm.solve(PROBLEM, checkpoint=saved), BEST)


def test_a_finished_solve_is_not_run_again(path):
    problem, best = tents(6)
    first = bm.solve(problem.to_pyomo(), checkpoint=path)
    solver = pyo.SolverFactory("bilevel")
    solver.solve(problem.to_pyomo(), checkpoint=path)
    assert_proved(solver.result, best)
    assert (solver.result.nodes, solver.result.method) == (0, "sos1")
    assert solver.result.sos_sets == first.sos_sets > 0
    assert list(path.parent.iterdir()) == [path]


def test_no_time_at_all_loses_nothing(saved):
    before = CheckpointFile(saved).read()
    result = bm.solve(PROBLEM, checkpoint=saved, time_limit=0)
    assert result.objective == pytest.approx(before.objective) and result.bound >= before.bound
    assert "anew" not in bm.solve(PROBLEM, checkpoint=saved).message


def test_nodes_that_a_wide_gap_pruned_are_searched_under_a_narrow_one(path):
    assert bm.solve(PROBLEM, checkpoint=path, rel_gap=0.2).objective > BEST
    result = bm.solve(PROBLEM, checkpoint=path)
    assert_proved(result, BEST)
    assert "searched anew" in result.message


def test_nodes_are_not_applied_to_another_form_of_the_problem(saved, monkeypatch):
    split = search.split

    def reversed_pairs(system):
        order = np.arange(len(system.first))[::-1]
        return split(replace(system, first=system.first[order], second=system.second[order]))

    monkeypatch.setattr(search, "split", reversed_pairs)
    result = bm.solve(PROBLEM, checkpoint=saved)
    assert_proved(result, BEST)
    assert "searched anew" in result.message


def test_the_saved_point_is_checked_again(saved):
    edit(saved, points=[np.ones(16)], objective=2 * BEST, bound=2 * BEST, proved=2 * BEST)
    result = bm.solve(PROBLEM, checkpoint=saved)
    assert_proved(result, BEST)
    assert "did not pass the check" in result.message


def test_a_believed_bound_is_still_withdrawn_by_a_better_point(saved):
    bound = (CheckpointFile(saved).read().objective + BEST) / 2
    edit(saved, bound=bound)
    assert bm.solve(PROBLEM, checkpoint=saved).objective == pytest.approx(BEST)


def test_without_a_tree_the_point_is_kept_and_the_message_says_so(path):
    pytest.importorskip("pyscipopt")
    model = example("bard_8_1_1")
    model.bent = pyo.Constraint(expr=pyo.exp(model.x) <= 1e3)
    assert "saves only its point" in bm.solve(model, checkpoint=path).message
    assert bm.solve(model, checkpoint=path, time_limit=0).status == "optimal"
    model.bent.set_value(pyo.log(model.x + 1) <= 1e3)
    with pytest.raises(bm.FormatError, match="another model"):
        bm.solve(model, checkpoint=path)


def changed(contents, place):
    return contents[:place] + bytes([contents[place] ^ 1]) + contents[place + 1 :]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda contents: b"", "not a checkpoint"),
        (lambda contents: pickle.dumps([1]), "not a checkpoint"),
        (lambda contents: contents[:-1], "damaged"),
        (lambda contents: contents + b"\n", "damaged"),
        (lambda contents: changed(contents, 24), "damaged"),
        (lambda contents: changed(contents, 40), "damaged"),
        (lambda contents: changed(contents, 400), "damaged"),
        (lambda contents: contents.replace(b" 1\n", b" 2\n", 1), "version 2, and needs a later"),
    ],
)
def test_a_bad_file_is_refused_and_left_as_it_is(path, halfway, spoil, cause):
    path.write_bytes(spoil(halfway))
    with pytest.raises(bm.FormatError, match=f"{cause}.*left as it is"):
        bm.solve(PROBLEM, checkpoint=path)
    assert path.read_bytes() == spoil(halfway)


def test_the_file_of_another_question_is_refused(saved, halfway):
    rows = replace(PROBLEM.rows, upper=np.nextafter(PROBLEM.rows.upper, np.inf))
    with pytest.raises(bm.FormatError, match="another model"):
        bm.solve(replace(PROBLEM, rows=rows), checkpoint=saved)
    with pytest.raises(bm.FormatError, match='for response="optimistic"'):
        bm.solve(PROBLEM, checkpoint=saved, response="pessimistic")
    assert saved.read_bytes() == halfway


def test_a_path_that_will_not_do_is_refused_before_solving(tmp_path, book):
    for path in (tmp_path / "absent" / "file", tmp_path, "", True):
        with pytest.raises(bm.OptionError, match="checkpoint"):
            bm.solve(book, checkpoint=path)
    for several_solves in (bm.compare, bm.respond):
        with pytest.raises(bm.OptionError, match="checkpoint"):
            several_solves(book, checkpoint=tmp_path / "file")
    with pytest.raises(bm.UnsupportedError, match="certificate cannot resume"):
        bm.solve(book, checkpoint=tmp_path / "file", certificate=tmp_path / "proof")
    assert book.x.value is None and not list(tmp_path.iterdir())


def test_a_save_that_fails_costs_neither_the_answer_nor_the_last_file(saved, halfway, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = bm.solve(PROBLEM, checkpoint=saved)
    assert_proved(result, BEST)
    assert "could not be saved: No space left" in result.message
    assert saved.read_bytes() == halfway and list(saved.parent.iterdir()) == [saved]


def test_a_second_ctrl_c_still_saves(path, monkeypatch):
    after_nodes(monkeypatch, 40, lambda _: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        bm.solve(PROBLEM, checkpoint=path)
    assert CheckpointFile(path).read().nodes == 40
    assert_proved(bm.solve(PROBLEM, checkpoint=path), BEST)


def test_the_users_handler_hears_of_sigterm_once_the_file_is_saved(path, monkeypatch):
    def handler(*_):
        heard.append(path.exists())

    heard, before = [], signal.signal(signal.SIGTERM, handler)
    after_nodes(monkeypatch, 10, lambda _: signal.raise_signal(signal.SIGTERM))
    try:
        assert bm.solve(PROBLEM, checkpoint=path).termination == "interrupted"
    finally:
        assert signal.signal(signal.SIGTERM, before) is handler
    assert heard == [True]


def test_outside_the_main_thread(book, path):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(bm.solve, book, checkpoint=path).result().status == "optimal"
    assert path.exists()


def test_plain_data_come_back_as_they_were():
    region = formulation.Region(seen=frozenset({b"\x00\xff"}), relaxed=(np.int64(3),))
    data = {"a": [region, region], "b": (None, "text", -np.inf, 2**70, 0.1)}
    back = plain.from_bytes(plain.to_bytes(data), [formulation.Region])
    assert back == data and back["a"][0] is back["a"][1]
    with pytest.raises(KeyError):
        plain.from_bytes(plain.to_bytes(region))


@pytest.mark.parametrize("kind", several.KINDS)
@pytest.mark.slow
def test_regions_of_the_master_problem_resume(kind, path):
    problem = several.draw(kind, 1)
    for _ in range(200):
        result = stopped(problem, 1, method="branch_and_cut", checkpoint=path)
        if result.termination != "interrupted":
            break
    least = several.infimum(problem)[0]
    assert problem.leader.sign * result.bound == pytest.approx(least, abs=2e-5)


def test_a_node_that_a_stop_cuts_short_stays_open(path, monkeypatch):
    def stop(tree, node):
        solution, tree.context.interrupted = solve(tree, node), True
        return solution

    (problem, best), solve = packing(3, 4, 0), Tree._solve
    with monkeypatch.context() as patch:
        patch.setattr(Tree, "_solve", stop)
        for _ in range(3):
            assert_valid(bm.solve(problem, "branch_and_cut", checkpoint=path), best)
    assert_proved(bm.solve(problem, "branch_and_cut", checkpoint=path), best)


def test_a_region_that_is_stopped_again_and_again_is_searched_as_before(path, monkeypatch):
    def stop(relaxation, node):
        nodes.append(node)
        relaxation._context.interrupted = True
        return solve(relaxation, node)

    problem, solve, nodes = several.draw("several", 1), RegionRelaxation.solve, []
    with monkeypatch.context() as patch:
        patch.setattr(RegionRelaxation, "solve", stop)
        for _ in range(4):
            bm.solve(problem, "branch_and_cut", checkpoint=path)
    assert [(each.verified, each.node_limit) for each in nodes] == [
        (False, Region().node_limit)
    ] * 4
    result = bm.solve(problem, "branch_and_cut", checkpoint=path)
    assert result.status == "optimal"
    assert problem.leader.sign * result.objective == pytest.approx(several.infimum(problem)[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_tiny_problems_one_node_a_run(tmp_path):
    for seed in range(40):
        problem, (status, best) = tiny(seed), optimum(tiny(seed))
        for _ in range(30):
            result = stopped(problem, 1, checkpoint=tmp_path / str(seed))
            assert not false_claim(result, status, best, problem.leader.maximize)
            if "finished solve" in result.message:
                break
        assert result.status == status, seed


KILLED = """
import os, signal, sys, threading
import pytest
import bilevel_milp as bm
from bilevel_milp.solving import checkpoint, resuming
from tests.search.sharing import after_nodes, tents

path, when = sys.argv[1:]
resuming.SAVE_EVERY, saves, write = 0.01, threading.Semaphore(0), checkpoint.CheckpointFile.write
die = lambda number: os.kill(os.getpid(), number)
checkpoint.CheckpointFile.write = lambda *arguments: (write(*arguments), saves.release())

def torn(descriptor):
    os.ftruncate(descriptor, 100)
    die(signal.SIGKILL)

def act(context):
    if when == "asked":
        return die(signal.SIGTERM)
    while saves.acquire(blocking=False):
        pass
    saves.acquire(), saves.acquire()
    if when == "between":
        die(signal.SIGKILL)
    os.fsync = torn
    threading.Event().wait()

after_nodes(pytest.MonkeyPatch(), 40, act)
bm.solve(tents(9)[0], checkpoint=path)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signals.")
@pytest.mark.slow
def test_the_process_is_killed_between_saves_during_one_and_by_sigterm(path):
    (problem, best), nodes = tents(9), 0
    for when, number in ("between", "SIGKILL"), ("during", "SIGKILL"), ("asked", "SIGTERM"):
        ended = subprocess.run([sys.executable, "-c", KILLED, path, when], cwd=ROOT, timeout=120)
        assert ended.returncode == -getattr(signal, number)
        state, nodes = CheckpointFile(path).read(), nodes + 40
        assert state.nodes == nodes and state.bound <= best <= state.objective + 1e-3
        if when != "between":  # The torn draft is there until the next run.
            assert len(list(path.parent.iterdir())) == 1 + (when == "during")
    assert_proved(bm.solve(problem, checkpoint=path), best)
