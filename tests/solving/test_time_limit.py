"""Every route hears of the one deadline, and a late solver is not waited for. Nothing is timed."""

import math
import threading

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.engine import Settings, mip, scip
from bilevel_milp.engine.highs import Highs
from bilevel_milp.factories import plugins
from bilevel_milp.modeling import external, from_pyomo
from bilevel_milp.worker import Worker
from tests.methods.test_dualise import build as interdiction
from tests.nonlinear.small import needs_scip
from tests.support import example, known

ROUTES = {
    "prices": (lambda: example("tolls", side=3, pairs=3), {}),
    "bigm": (lambda: example("tolls", side=3, pairs=3), {"method": "bigm"}),
    "pessimistic": (lambda: example("bard_8_1_2"), {"response": "pessimistic"}),
    "dualise": (lambda: interdiction(0)[0], {"method": "dualise"}),
    "integer": (lambda: known("bard1998_ex6_3_1"), {}),
    "classic": (lambda: known("bard1998_ex6_3_1"), {"method": "moore_bard"}),
}


@pytest.fixture
def allowed(monkeypatch):
    """The seconds that each run of HiGHS was given."""
    run, seen = Highs.run, []
    monkeypatch.setattr(Highs, "run", lambda highs, s: seen.append(s) or run(highs, s))
    return seen


@pytest.mark.parametrize("route", ROUTES)
def test_no_lp_may_run_past_the_limit(route, allowed):
    build, options = ROUTES[route]
    assert bm.solve(build(), time_limit=500, **options).termination == "completed"
    assert allowed and max(allowed) < 501


@pytest.mark.parametrize("route", ROUTES)
def test_without_time_no_lp_starts(route, allowed):
    build, options = ROUTES[route]
    result = bm.solve(build(), time_limit=0, **options)
    assert (result.status, result.termination, allowed) == ("unknown", "time_limit", [])


def test_a_rewriting_that_was_cut_short_is_not_remembered():
    problem = bm.Problem.from_pyomo(example("tolls", side=3, pairs=3))
    assert bm.solve(problem, time_limit=0).status == "unknown"
    result = bm.solve(problem)
    assert (result.status, result.method) == ("optimal", "sos1")


def test_pyomos_interface_reads_the_model_once(book, monkeypatch):
    bind, calls = from_pyomo.bind, []
    for module in (from_pyomo, plugins):
        monkeypatch.setattr(module, "bind", lambda model: calls.append(1) or bind(model))
    pyo.SolverFactory("bilevel").solve(book)
    assert len(calls) == 1 and book.x.value == pytest.approx(4)


def test_a_run_that_ignores_the_clock_is_left_behind():
    released = threading.Event()
    assert mip.watched(released.wait, bm.Context(Settings(time_limit=0))) is None
    released.set()
    assert mip.watched(released.wait, bm.Context(Settings(time_limit=500)))


@needs_scip
def test_a_large_model_goes_to_a_pyomo_solver_in_another_process(book, monkeypatch):
    monkeypatch.setattr(external, "LARGE", 0)
    monkeypatch.setattr(external, "_model", None)  # So this process cannot have solved it.
    result = bm.solve(book, bm.SOS1(solver="scip"), time_limit=500)
    assert (result.status, result.objective, result.nodes) == ("optimal", pytest.approx(-12), 0)
    with pytest.raises(bm.UnsupportedError, match="'scip' could not solve"):
        bm.solve(book, bm.SOS1(solver="scip"), time_limit=500, solver_options={"no/such": 1})


@needs_scip
def test_that_process_is_ended_if_it_is_late(book, monkeypatch):
    call, workers = Worker.call, []

    def for_ever(worker, *_):
        workers.append(worker)
        return call(worker, eval, "__import__('time').sleep(3600)")

    monkeypatch.setattr(external, "LARGE", 0)
    monkeypatch.setattr(Worker, "call", for_ever)
    result = bm.solve(book, bm.SOS1(solver="scip"), time_limit=2)
    assert (result.status, result.termination) == ("unknown", "time_limit")
    assert result.bound == pytest.approx(-21) and not workers[0].is_alive()


@needs_scip
@pytest.mark.parametrize("late", [False, True])
def test_a_large_nonlinear_model_is_watched_and_keeps_its_points(late, monkeypatch):
    def watched(run, context):
        claim = mip.watched(run, context)
        context.interrupted = late
        return None if late else claim

    monkeypatch.setattr(scip, "LARGE", 0)
    monkeypatch.setattr(scip, "watched", watched)
    result = bm.solve(known("bard1998_ex8_7_1"), time_limit=500)
    assert result.objective >= 2250 - 1e-3 and (late or result.objective == pytest.approx(2250))
    assert (result.status, result.bound == -math.inf) == ("feasible" if late else "optimal", late)
