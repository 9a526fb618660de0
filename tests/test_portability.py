"""Threads and processes work as on Windows and macOS, where nothing is inherited by a fork."""

import ast
import multiprocessing
import os
import re
import signal
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp import worker
from tests.modeling.subset_sum import subset_sum
from tests.search.with_worker import solve_with_a_worker
from tests.support import ROOT

ONLY_ON_SOME_SYSTEMS = re.compile(
    r"(fcntl|resource|pty|pwd|grp|termios|tty|posix|select|msvcrt|winreg)(\..*)?"
    r"|os\.(fork.*|register_at_fork|killpg|setsid|[gs]etpg.*|sched_.*|mkfifo|wait[34]|pipe2|nice"
    r"|gete?uid|uname|sysconf|getloadavg|memfd_create|eventfd|O_NONBLOCK)"
    r"|signal\.(SIG(?!INT$|TERM$|_IGN$|_DFL$).*|alarm|setitimer|pause|pthread_.*|sigwait.*)"
    r"|pass_fds|preexec_fn|start_new_session|process_group|fork|forkserver|/(dev|proc|tmp)/.*"
)


def words(node):
    match node:
        case ast.Import():
            yield from (alias.name for alias in node.names)
        case ast.ImportFrom():
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        case ast.Attribute(value=ast.Name(id="os" | "signal" as module)):
            yield f"{module}.{node.attr}"
        case ast.keyword(arg=str(name)):
            yield name
        case ast.Constant(value=str(text)) if text.startswith(("fork", "/")):
            yield text


def test_the_source_names_nothing_that_a_system_lacks():
    sources = {path: path.read_text("utf-8") for path in (ROOT / "bilevel_milp").rglob("*.py")}
    found = [
        (name, word)
        for name, source in {**sources, "the worker's start": worker._START}.items()
        for node in ast.walk(ast.parse(source))
        for word in words(node)
        if ONLY_ON_SOME_SYSTEMS.fullmatch(word)
    ]
    assert not found


@pytest.fixture(scope="module")
def spawned():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def test_studies_on_a_spawned_executor(spawned, book, trap):
    table = bm.compare([book, trap, pyo.ConcreteModel()], ["sos1", bm.BigM(1e3)], executor=spawned)
    assert table["objective"][:4].tolist() == pytest.approx([-12, -12, 102, 102])
    assert "no active follower" in table["message"][4]

    book.cap = pyo.Param(initialize=0, mutable=True)
    book.capped = pyo.Constraint(expr=book.x <= book.cap)
    table = bm.sweep(book, book.cap, [2, 4], executor=spawned)
    assert table["objective"].tolist() == pytest.approx([-7, -12])  # At x = 1 and at x = 4.


@pytest.mark.slow
def test_a_spawned_process_starts_workers_of_its_own(spawned, book):
    table = spawned.submit(bm.compare, bm.Problem.from_pyomo(book), "sos1", jobs=2).result()
    assert table["objective"].tolist() == pytest.approx([-12])


def test_a_parallel_search_in_a_spawned_process(spawned):
    model, best = subset_sum()
    result, shared = spawned.submit(solve_with_a_worker, bm.Problem.from_pyomo(model)).result()
    assert shared and (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_a_workers_requests_are_not_on_its_standard_input():
    process = worker.Worker(bare=True)
    try:
        assert process.call(os.read, 0, 1) == b""
        assert process.call(signal.getsignal, signal.SIGINT) == signal.SIG_IGN
    finally:
        process.close()
