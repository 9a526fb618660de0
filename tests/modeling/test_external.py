"""Outside solvers: what they are told, and how their answers are read.

Stand-ins cover every interface. The tests on the real solvers run where those are installed.
"""

import math
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

import bilevel_milp as bm
from bilevel_milp.engine import Settings, Verdict
from bilevel_milp.modeling import external
from bilevel_milp.modeling.solver_options import solve_arguments
from bilevel_milp.modeling.solver_results import read_claim
from tests.modeling.subset_sum import subset_sum
from tests.support import example

Ended = pyo.TerminationCondition
GUROBI = {"TimeLimit": 7.5, "MIPGap": 5e-4, "MIPGapAbs": 0.25, "Threads": 3}
CPLEX = {"timelimit": 7.5, "mip_tolerances_mipgap": 5e-4, "mip_tolerances_absmipgap": 0.25}
XPRESS = {"timelimit": 7.5, "miprelstop": 5e-4, "mipabsstop": 0.25, "miprelcutoff": 0}
EXPECTED = {
    **dict.fromkeys(["gurobi", "gurobi_direct", "gurobi_persistent_v2", "appsi_gurobi"], GUROBI),
    **dict.fromkeys(["cplex", "cplex_direct", "cplex_persistent", "appsi_cplex"], CPLEX),
    **dict.fromkeys(["xpress", "xpress_direct", "xpress_persistent"], XPRESS),
    "appsi_highs": {"time_limit": 7.5, "mip_rel_gap": 5e-4, "mip_abs_gap": 0.25},
    "mosek_direct": {"dparam.optimizer_max_time": 7.5},
    "cbc": {"sec": 7.5, "increment": 0},
    "scip": {"limits/time": 7.5},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_settings_go_by_each_solvers_own_options(name):
    options = solve_arguments(name, Settings(rel_gap=1e-3, abs_gap=0.5, threads=3), 7.5)["options"]
    assert options.items() >= EXPECTED[name].items()


def test_glpk_gets_whole_seconds_that_it_can_count():
    arguments = solve_arguments("glpk", Settings(), 0.2)
    assert (str(arguments["timelimit"]), str(arguments["options"]["tmlim"])) == ("1", "1")
    for seconds in (1e12, math.inf):
        assert solve_arguments("glpk", Settings(), seconds) == {"tee": False, "options": {}}


def test_the_users_options_win_except_over_a_shorter_limit():
    def given(name, **options):
        return solve_arguments(name, Settings(solver_options=options), 10.0)["options"]

    assert "MIPGap" not in given("gurobi", mipgap=0.1)
    assert "mip_tolerances_mipgap" not in given("cplex_direct", mipgap=0.1)
    assert given("gurobi", timelimit=3)["TimeLimit"] == 3
    longer = given("gurobi", timelimit=99)
    assert longer["TimeLimit"] == 10 and "timelimit" not in longer
    with pytest.raises(bm.OptionError, match="seconds"):
        given("cbc", seconds="soon")


def answer(ended, lower=None, upper=None, message=None):
    results = SolverResults()
    results.solver.termination_condition, results.solver.message = ended, message
    results.problem.lower_bound, results.problem.upper_bound = lower, upper
    return results


@pytest.mark.parametrize(
    ("results", "late", "verdict", "bound"),
    [
        (answer(Ended.optimal, 3, 4), False, Verdict.OPTIMAL, 3),
        (answer(Ended.optimal, None, 4), False, Verdict.OPTIMAL, -math.inf),
        (answer(Ended.locallyOptimal, 4, 4), False, Verdict.FAILED, -math.inf),
        (answer(Ended.maxTimeLimit, 3, 4), False, Verdict.STOPPED, 3),
        (answer(Ended.maxTimeLimit, 4, 4), True, Verdict.STOPPED, -math.inf),
        (answer(Ended.maxTimeLimit, 1e20), True, Verdict.STOPPED, -math.inf),
        (answer(Ended.other, 3, 4), True, Verdict.STOPPED, 3),
        (answer(Ended.error, 3), True, Verdict.STOPPED, -math.inf),
        (answer(Ended.infeasible), False, Verdict.INFEASIBLE, math.inf),
        (answer(Ended.infeasible), True, Verdict.STOPPED, -math.inf),
        (answer(Ended.infeasibleOrUnbounded), False, Verdict.UNBOUNDED, -math.inf),
        (
            answer(Ended.infeasible, message="infeasible or unbounded"),
            *(False, Verdict.UNBOUNDED, -math.inf),
        ),
    ],
)
def test_status_and_bound(results, late, verdict, bound):
    claim = read_claim("gurobi", results, [], late, has_options=False)
    assert (claim.verdict, claim.bound) == (verdict, bound)


def test_a_bound_from_cbcs_log_allows_for_rounding():
    printed = answer(Ended.maxTimeLimit, float(f"{1.0000051:.6g}"), 2)
    assert 0.9999 < read_claim("cbc", printed, [], True, False).bound <= 1.0000051


@pytest.fixture
def stand_in(monkeypatch):
    def install(solve, kind=object, **members):
        methods = {"__init__": lambda self: None, "solve": staticmethod(solve), **members}
        monkeypatch.setattr(external, "find_solver", lambda name: type("It", (kind,), methods)())

    return install


def test_a_model_with_sets_is_not_taken_for_an_lp(book, stand_in):
    def solve(model, **_):
        is_mip = any(v.is_integer() for v in model.component_data_objects(pyo.Var))
        return answer(Ended.optimal, -1e9 if is_mip else 1e9, 1e9)  # As gurobi_direct reports.

    stand_in(solve)
    result = bm.solve(book, bm.SOS1(solver="gurobi_direct"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-12))


@pytest.mark.parametrize(
    ("name", "options"), [("ipopt", {}), ("cplex", {"mip_tolerances_uppercutoff": -100})]
)
def test_a_local_solver_or_a_cutoff_proves_nothing(book, stand_in, name, options):
    stand_in(lambda model, **_: answer(Ended.infeasible))
    result = bm.solve(book, bm.SOS1(solver=name), solver_options=options)
    assert result.objective == pytest.approx(-12) and "is not used" in result.message


def test_a_persistent_solver_is_given_the_model_first(book, stand_in):
    calls = []

    def solve(model, **_):
        calls.append("solve")
        return answer(Ended.error)

    stand_in(solve, PersistentSolver, set_instance=lambda *_: calls.append("set_instance"))
    bm.solve(book, bm.SOS1(solver="gurobi_persistent"))
    assert calls == ["set_instance", "solve"]


def test_an_executable_that_pyomo_ends_has_met_the_time_limit(book, stand_in):
    def solve(model, timelimit, **_):
        raise subprocess.TimeoutExpired("cbc", timelimit)

    stand_in(solve)
    assert bm.solve(book, bm.SOS1(solver="cbc"), time_limit=500).termination == "time_limit"


def test_threads_take_turns_in_pyomos_interfaces(stand_in):
    inside, crowded = threading.Lock(), threading.Event()

    def solve(model, **_):
        if not inside.acquire(blocking=False):
            crowded.set()
        else:
            crowded.wait(0.05)
            inside.release()
        return answer(Ended.error)

    stand_in(solve)
    problems = [bm.Problem.from_pyomo(example("bard_5_1_1")) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda p: bm.solve(p, bm.SOS1(solver="cbc")), problems))
    assert not crowded.is_set()
    assert [result.objective for result in results] == pytest.approx([-12] * 4)


def installed(name):
    try:
        external.find_solver(name)
    except bm.UnsupportedError:
        pytest.skip(f"{name} is not installed")
    return name


WITH_SETS = "gurobi gurobi_direct gurobi_persistent appsi_gurobi cplex_direct cplex_persistent "
WITH_SETS += "xpress_direct xpress_persistent cbc"


@pytest.mark.parametrize(
    ("method", "name"),
    [(bm.SOS1, name) for name in WITH_SETS.split()]
    + [(bm.BigM, name) for name in ("appsi_highs", "appsi_cplex", "gurobi_direct", "glpk", "cbc")],
)
def test_a_real_solver_against_enumeration(method, name):
    model, best = subset_sum()
    result = bm.solve(model, method(solver=installed(name)), threads=2, time_limit=500)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gurobi_direct", {"MIPGap": 0.2}),
        ("gurobi_persistent", {"NodeLimit": 1}),
        ("cplex_direct", {"mipgap": 0.2}),
        ("cplex_direct", {"mip_limits_solutions": 1}),
        ("xpress_direct", {"mipgap": 0.2}),
        ("cbc", {"ratioGap": 0.2}),
    ],
)
def test_a_real_solver_that_stops_early_leaves_a_valid_bound(name, options):
    model, best = subset_sum()
    result = bm.solve(model, bm.SOS1(solver=installed(name)), solver_options=options)
    assert result.bound >= best * (1 - 1e-6)
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=1e-6)
