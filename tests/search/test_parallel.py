"""One search on the workers of an executor, or on several cores. Optima are by enumeration."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp import worker as worker_module
from bilevel_milp.integer.master import formulation
from bilevel_milp.search import parallel, tasks, team, tree
from bilevel_milp.search.complementarity import solve as search
from bilevel_milp.search.complementarity.conflicts import ClausePool
from bilevel_milp.search.shared import SharedTree
from bilevel_milp.worker import Worker
from tests.integer import brute_force, several
from tests.oracle import false_claim, optimum, tiny
from tests.search.sharing import (
    Inline,
    assert_proved,
    assert_valid,
    at_once,
    only_on_workers,
    packing,
    tents,
)

KINDS = {"pairs": (tents, 8), "integers": (packing, 4, 3, 5), "parts": (tents, 7, 0, 3)}
INTEGER_FAMILIES = brute_force.general, brute_force.interdiction
every_kind = pytest.mark.parametrize("kind", KINDS)


def drawn(kind):
    draw, *arguments = KINDS[kind]
    return draw(*arguments)


@pytest.fixture
def remote(monkeypatch):
    only_on_workers(monkeypatch)


@pytest.fixture
def after_replies(monkeypatch):
    """Call `act(tree)` once so many tasks of a tree have come back."""

    def arrange(count, act):
        finish, replies = SharedTree.finish, []

        def counted(self, task, reply):
            finish(self, task, reply)
            replies.append(reply)
            if len(replies) == count:
                act(self)

        monkeypatch.setattr(SharedTree, "finish", counted)
        return replies

    return arrange


@every_kind
def test_workers_do_the_search_and_get_the_problem_once(kind, remote):
    problem, best = drawn(kind)
    assert_proved(bm.solve(problem, executor=(executor := Inline())), best)
    briefs = [token for token, brief, *_ in executor.calls if brief]
    assert len(executor.calls) > len(briefs)
    assert max(map(briefs.count, briefs)) == executor._max_workers
    assert not tasks._jobs


@every_kind
def test_the_work_of_a_failed_task_is_done_again(kind, remote):
    def fail(number, future):
        return number % 3 == 2 and not future.set_exception(OSError("the node rebooted"))

    problem, best = drawn(kind)
    with pytest.warns(UserWarning, match="put back: OSError: the node rebooted"):
        assert_proved(bm.solve(problem, executor=Inline(fail)), best)


def test_a_task_that_never_comes_back_is_done_again(remote, monkeypatch):
    monkeypatch.setattr(parallel, "PATIENCE", 0.02)
    problem, best = drawn("pairs")
    assert_proved(bm.solve(problem, executor=Inline(lambda number, _: number == 4)), best)


def test_lost_nodes_still_count_in_the_bound(remote):
    problem, best = drawn("pairs")
    result = bm.solve(problem, executor=Inline(lambda number, _: number > 3), time_limit=0.3)
    assert result.termination == "time_limit" and result.bound < best
    assert_valid(result, best)


def test_a_worker_that_has_lost_the_problem_gets_it_again(remote, after_replies):
    problem, best = drawn("pairs")
    after_replies(2, lambda _: tasks._jobs.clear())
    assert_proved(bm.solve(problem, executor=(executor := Inline())), best)
    assert any(brief and request for _, brief, request, _ in executor.calls)


def test_a_better_point_reaches_a_running_task(remote, monkeypatch):
    """The task waits in its first node until it has heard of a point that is offered meanwhile."""
    problem, best = drawn("pairs")
    trees, heard, branch, next_task = [], [], tree.Tree._branch, SharedTree.next_task

    def waiting(self, node):
        if trees and not heard:
            (context := trees[0].context).hear_of(value := 2 * context.bound)
            for _ in range(500):
                if self.context.objective != value:
                    threading.Event().wait(0.01)
            heard.append(self.context.objective == value and self.context is not context)
            context.interrupted = True
        return branch(self, node)

    monkeypatch.setattr(SharedTree, "next_task", lambda *a: trees.append(a[0]) or next_task(*a))
    monkeypatch.setattr(tree.Tree, "_branch", waiting)
    with ThreadPoolExecutor(1) as executor:
        bm.solve(problem, executor=executor)
    assert best < 0 and heard == [True]


def test_workers_that_never_start_are_not_waited_for(monkeypatch):
    at_once(monkeypatch)
    problem, best = drawn("pairs")
    assert_proved(bm.solve(problem, executor=Inline(lambda *_: True)), best)


def test_an_executor_that_is_shut_down_costs_only_time(monkeypatch):
    at_once(monkeypatch)
    (executor := ThreadPoolExecutor()).shutdown()
    with pytest.warns(UserWarning, match="after shutdown"):
        assert_proved(bm.solve(tents(8)[0], executor=executor), tents(8)[1])


def test_a_warning_comes_as_soon_as_the_executor_is_given_up(monkeypatch):
    def fail(_, future):
        future.set_exception(ModuleNotFoundError("No module named 'bilevel_milp'"))
        return True

    def start(self):
        begin(self)
        while not self._coordinator.has_given_up:
            self.wait()
        self.needs_help()
        early.extend(caught)

    at_once(monkeypatch)
    begin, early = team.Team._start, []
    monkeypatch.setattr(team.Team, "_start", start)
    with pytest.warns(UserWarning, match="searches alone: ModuleNotFoundError") as caught:
        assert_proved(bm.solve(tents(6)[0], executor=Inline(fail)), tents(6)[1])
    assert len(early) == len(caught) == 1


@pytest.mark.slow
def test_a_closed_dask_client_is_refused(book):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.Client(n_workers=0, **local) as client:
        executor = client.get_executor()
    for closed in (client, executor):
        with pytest.raises(bm.OptionError, match="this one is closed"):
            bm.solve(book, executor=closed)


@pytest.mark.slow
def test_two_solves_share_a_pool_of_threads_and_leave_it_open(remote):
    cases = tents(7, 1), tents(7, 2)
    with ThreadPoolExecutor(2) as pool, ThreadPoolExecutor(2) as callers:
        solves = [callers.submit(bm.solve, problem, executor=pool) for problem, _ in cases]
        for solved, (_, best) in zip(solves, cases, strict=True):
            assert_proved(solved.result(), best)
        assert pool.submit(int).result() == 0


def test_an_executor_that_has_only_submit(remote):
    class Plain:
        def submit(self, function, *arguments):
            (future := Future()).set_result(function(*arguments))
            return future

    assert_proved(bm.solve(tents(6)[0], executor=Plain()), tents(6)[1])


def test_pyomos_solver_takes_an_executor(remote):
    model, executor = tents(6)[0].to_pyomo(), Inline()
    results = pyo.SolverFactory("bilevel").solve(model, executor=executor)
    assert executor.calls and results.problem.upper_bound == pytest.approx(tents(6)[1])


def test_workers_find_the_point_of_a_certificate(remote, tmp_path):
    (problem, best), executor = tents(5), Inline()
    assert_proved(bm.solve(problem, executor=executor, certificate=tmp_path / "proof"), best)
    assert executor.calls and bm.verify(problem, tmp_path / "proof").status == "optimal"


def test_a_pool_takes_each_clause_of_another_once():
    ours, theirs = ClausePool([np.array([0, 1])]), ClausePool([np.array([0, 1])])
    ours.add(np.array([2, 3]))
    theirs.add(np.array([0, 4, 5]), np.array([2, 3]))
    for _ in range(2):
        ours.adopt(theirs.lessons())
    assert ours.lessons().tolist() == [2, ~3, 0, 4, ~5]
    assert ours.lightest(np.array([0, 9, 9, 9, 1, 1])).tolist() == [0, 4, 5]


@pytest.mark.parametrize("argument", ["executor", "checkpoint"])
@pytest.mark.parametrize("method", ["bigm", "kth_best", "dualise", bm.SOS1(solver="scip")])
def test_a_method_without_the_shared_tree_says_that_it_cannot(book, method, argument, tmp_path):
    given = {"executor": Inline(), "checkpoint": tmp_path / "saved"}[argument]
    with pytest.raises(bm.UnsupportedError, match=f"cannot .* Leave out `{argument}`.*'sos1'"):
        bm.solve(book, method, **{argument: given})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("executor", [4, "tcp://127.0.0.1:8786", ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(book, executor):
    with pytest.raises(bm.OptionError, match="executor must be"):
        bm.solve(book, executor=executor)


def test_a_short_search_starts_no_process(book, monkeypatch):
    monkeypatch.setattr(team, "SECONDS_ALONE", 60)
    monkeypatch.setattr(worker_module, "Worker", None)
    assert bm.solve(book, threads=2).objective == pytest.approx(-12)


def test_a_process_that_cannot_start_costs_only_time(monkeypatch, tmp_path):
    at_once(monkeypatch)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.warns(UserWarning, match="A task failed"):
        assert_proved(bm.solve(tents(8)[0], threads=2), tents(8)[1])


@pytest.mark.slow
def test_a_worker_imports_neither_pyomo_nor_pandas():
    worker = Worker(bare=True)
    try:
        worker.call(exec, f"import {search.__name__}")
        modules = worker.call(eval, "list(__import__('sys').modules)")
    finally:
        worker.close()
    assert "highspy" in modules and not {"pyomo", "pandas"} & set(modules)


@pytest.fixture
def processes(monkeypatch, remote):
    """Those that `threads` starts."""
    started, start = [], Worker.__init__
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(Worker, "__init__", lambda *a: start(*a) or started.append(a[0]))
    return started


@pytest.mark.slow
def test_a_process_that_is_killed_is_replaced(processes, after_replies):
    problem, best = drawn("integers")
    after_replies(2, lambda _: processes[0].kill())
    assert_proved(bm.solve(problem, threads=2), best)
    assert len(processes) == 2 and not any(each.is_alive() for each in processes)


@pytest.mark.slow
def test_an_interrupt_leaves_a_valid_bound_and_no_process(processes, after_replies):
    problem, best = tents(10)
    after_replies(3, lambda shared: setattr(shared.context, "interrupted", True))
    result = bm.solve(problem, threads=2)
    assert result.termination == "interrupted" and -float("inf") < result.bound < best
    assert not processes[0].is_alive()


@pytest.mark.slow
def test_a_pool_that_breaks_leaves_the_search_to_this_process(remote, after_replies):
    def kill(_):
        os.kill(next(iter(pool._processes)), signal.SIGTERM)

    problem, best = tents(10)
    after_replies(3, kill)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.warns(UserWarning, match="BrokenProcessPool"):
        assert_proved(bm.solve(problem, executor=pool), best)


@pytest.mark.slow
def test_dask_workers_die_and_join(remote, after_replies):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster) as client:
        (first,) = client.run(os.getpid).values()
        replies = after_replies(3, lambda _: os.kill(first, signal.SIGTERM))
        for problem, best in (tents(9), drawn("integers")):  # The nanny starts another worker.
            assert_proved(bm.solve(problem, executor=client), best)
        assert len(replies) > 3 and list(client.run(os.getpid).values()) != [first]


@pytest.mark.parametrize("budget", [tree.MEMORY_BUDGET, 4000])
@pytest.mark.slow
def test_tiny_problems_on_workers(monkeypatch, remote, budget):
    monkeypatch.setattr(tree, "MEMORY_BUDGET", budget)
    executor = Inline()
    for seed in range(10) if budget == 4000 else range(10, 30):
        cases = [(tiny(seed), optimum)]
        cases += [(draw(seed), brute_force.integer_optimum) for draw in INTEGER_FAMILIES]
        for problem, truth in cases:
            (status, best), result = truth(problem), bm.solve(problem, executor=executor)
            assert result.status == status
            assert not false_claim(result, status, best, problem.leader.maximize)
    assert sum(bool(request) for _, _, request, _ in executor.calls) > 5


@pytest.mark.parametrize("kind", several.KINDS)
@pytest.mark.slow
@pytest.mark.filterwarnings("error:A task failed")
def test_regions_of_the_master_problem_on_workers(kind, monkeypatch, remote):
    monkeypatch.setattr(formulation, "_LARGEST", 0)
    problem = several.draw(kind, 1)
    result = bm.solve(problem, "branch_and_cut", executor=Inline())
    assert problem.leader.sign * result.bound == pytest.approx(
        several.infimum(problem)[0], abs=2e-5
    )
