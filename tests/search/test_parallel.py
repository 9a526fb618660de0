"""The search on several cores. The main process is slowed down, so that workers do much of it."""

import os
import pickle
import sys
import threading
import time

import pytest

import bilevel_milp as bm
from bilevel_milp import worker as worker_module
from bilevel_milp.engine.context import Context
from bilevel_milp.search import parallel, tree
from bilevel_milp.search.complementarity import solve as search
from bilevel_milp.search.complementarity.relaxation import PrimalRelaxation
from bilevel_milp.search.queue import NodeQueue
from bilevel_milp.worker import Worker, WorkerError
from tests.oracle import false_claim, optimum, tiny

PROBLEM = bm.generate.bard_moore(30, 30, 24, integer_share=0.5)


@pytest.fixture(scope="module")
def best():
    return 76.597260858  # From SCIP, which takes seconds.


@pytest.mark.slow
def test_the_optimum_is_scips(best):
    pytest.importorskip("pyscipopt")
    assert bm.solve(PROBLEM, bm.SOS1(solver="scip")).objective == pytest.approx(best)


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    monkeypatch.setattr(search, "_FIRST_NODES", 1)
    monkeypatch.setattr(parallel, "SECONDS_ALONE", 0)
    monkeypatch.setattr(parallel, "SLICE", 0.002)


def dawdle(monkeypatch, seconds):
    solve = PrimalRelaxation.solve

    def slowly(self, node):
        if threading.current_thread() is threading.main_thread():
            time.sleep(seconds())
        return solve(self, node)

    monkeypatch.setattr(PrimalRelaxation, "solve", slowly)


@pytest.fixture
def visits(monkeypatch):
    """Each visit's worker and report. The main process all but waits for the first few."""
    seen, call = [], Worker.call

    def recorded(worker, function, *arguments):
        answer = call(worker, function, *arguments)
        if function is parallel._work:
            seen.append((worker, answer))
        return answer

    monkeypatch.setattr(Worker, "call", recorded)
    dawdle(monkeypatch, lambda: 0.2 * (len(seen) < 5))
    return seen


def after_five(monkeypatch, visits, mishap):
    prove = Context.prove

    def watched(context, bound):
        if len(visits) >= 5:
            mishap(context)
        prove(context, bound)

    monkeypatch.setattr(Context, "prove", watched)


def assert_proved(result, best):
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert result.history["bound"].min() >= best - 1e-6 * abs(best)  # It is a maximum.


def test_two_workers_share_the_work_and_leave(best, visits):
    assert_proved(bm.solve(PROBLEM, threads=3), best)
    assert sum(report.solved for _, report in visits) >= 5
    assert not any(worker.is_alive() for worker, _ in visits)


def test_the_work_of_a_worker_that_dies_is_done_again(best, visits, monkeypatch):
    after_five(monkeypatch, visits, lambda _: visits[0][0].kill())
    with pytest.warns(UserWarning, match="one core less: the worker process died"):
        assert_proved(bm.solve(PROBLEM, threads=2), best)


def test_a_worker_that_cannot_start_costs_only_time(best, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.warns(UserWarning, match="one core less"):
        assert_proved(bm.solve(PROBLEM, threads=2), best)


def test_an_interrupt_leaves_a_valid_bound_and_no_process(best, visits, monkeypatch):
    after_five(monkeypatch, visits, lambda context: setattr(context, "interrupted", True))
    result = bm.solve(PROBLEM, threads=2)
    assert result.termination == "interrupted"
    assert best < result.bound < float("inf")
    assert not visits[0][0].is_alive()


def test_a_short_search_starts_no_process(book, monkeypatch):
    monkeypatch.setattr(parallel, "SECONDS_ALONE", 60)
    monkeypatch.setattr(worker_module, "Worker", None)
    assert bm.solve(book, threads=2).objective == pytest.approx(-12)


def test_a_worker_imports_neither_pyomo_nor_pandas():
    worker = Worker(bare=True)
    try:
        worker.call(parallel._prepare, search.__name__)
        modules = worker.call(eval, "list(__import__('sys').modules)")
    finally:
        worker.close()
    assert "highspy" in modules and not {"pyomo", "pandas"} & set(modules)


class Nearby:
    """A worker without a process, which starts soon enough for tiny problems."""

    visits = 0

    def __init__(self, bare):
        self.killed = False

    def call(self, *request):
        if self.killed:
            raise WorkerError("killed")
        function, *arguments = pickle.loads(pickle.dumps(request))
        Nearby.visits += function is parallel._work
        return pickle.loads(pickle.dumps(function(*arguments)))

    def kill(self):
        self.killed = True

    def is_alive(self):
        return not self.killed

    close = kill


@pytest.mark.parametrize("budget", [tree.MEMORY_BUDGET, 4000])
@pytest.mark.slow
def test_exchanging_under_enumeration(monkeypatch, budget):
    def spare_all(queue, rival, cutoff):
        """Tiny trees have no node to spare, so the main process gives away all that it has."""
        if queue is parallel._tree.open or rival < cutoff:
            return spare(queue, rival, cutoff)
        return [node for _, node in iter(lambda: queue.take(cutoff), None)]

    spare = NodeQueue.spare
    monkeypatch.setattr(NodeQueue, "spare", spare_all)
    monkeypatch.setattr(tree, "MEMORY_BUDGET", budget)
    monkeypatch.setattr(worker_module, "Worker", Nearby)
    monkeypatch.setattr(parallel, "SLICE", 1e-4)
    monkeypatch.setattr(Nearby, "visits", 0)
    dawdle(monkeypatch, lambda: 0.004)
    for problem in map(tiny, range(150)):
        result = bm.solve(problem, bm.SOS1(branching="most_violated"), threads=2)
        assert result.status == optimum(problem)[0]
        assert not false_claim(result, *optimum(problem), problem.leader.maximize)
    assert Nearby.visits > 10
