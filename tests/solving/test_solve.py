"""`solve`: its options, its `Result`, and what it does to the model."""

import math
import pickle
import signal
from types import SimpleNamespace

import highspy
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.engine.context import Context
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.solving import progress
from tests.support import example, known, values_of


@pytest.fixture(scope="module")
def hard():
    return bm.generate.judice_faustino(250, 150, seed=1)


def test_values_are_loaded_unless_declined(book):
    bm.solve(book, load_solutions=False)
    assert values_of(book) == {"x": None, "follower.y": None}
    bm.solve(book)
    assert values_of(book) == pytest.approx({"x": 4, "follower.y": 4})


def test_an_infeasible_result_leaves_the_model_alone():
    model = known("coupling_row_never_met")
    model.x.value = 3
    result = bm.solve(model)
    assert (result.objective, result.check, result.gap, result.bound) == (
        None,
        None,
        None,
        math.inf,
    )
    assert result.variables["value"].isna().all()
    assert values_of(model) == {"x": 3, "follower.y": None}


def test_an_unbounded_result_has_no_point(trap):
    trap.x.setub(None)
    result = bm.solve(trap)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, math.inf)
    assert trap.x.value is None


def test_tables(book):
    result = bm.solve(book)
    assert result.variables["level"].to_dict() == {"x": "leader", "follower.y": "follower"}
    assert result.constraints["slack"].tolist() == [pytest.approx(5), pytest.approx(4), 0, 0]
    assert result.follower_objectives.to_dict() == pytest.approx({"follower": 4})
    history = result.history
    assert history["seconds"].is_monotonic_increasing
    assert history["bound"].is_monotonic_increasing
    assert history.iloc[-1][["objective", "bound"]].tolist() == pytest.approx([-12, -12])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_have_the_sign_of_pyomos_suffix(sense):
    m = pyo.ConcreteModel()
    m.goal = pyo.Objective(expr=0)
    m.follower = f = bm.Follower()
    f.y = pyo.Var(range(4))
    f.goal = pyo.Objective(
        expr=sense * (2 * f.y[0] - 3 * f.y[1] + 5 * f.y[2] - 7 * f.y[3]), sense=sense
    )
    f.rows = pyo.ConstraintList()
    for row in (f.y[0] >= 1, 2 * f.y[1] <= 1, f.y[2] == 1, (0, f.y[3], 4)):
        f.rows.add(row)
    ours = bm.solve(m).constraints["dual"]
    alone = f.clone()
    alone.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(alone)
    assert ours.tolist() == pytest.approx([alone.dual[row] for row in alone.rows.values()])


def test_a_result_prints_and_pickles(trap):
    result = bm.solve(trap, "bigm")
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert copy.big_m.equals(result.big_m)
    assert "102" in str(result)


def test_names_stay_text_in_html():
    model = example("bard_8_1_1")
    model.follower.add_component("<b>x</b>", pyo.Var(bounds=(0, 1)))
    model.follower.y[2].fix(0)
    result = bm.solve(model)
    for view in (result._repr_html_(), result.check._repr_html_()):
        assert "&lt;b&gt;x&lt;/b&gt;" in view
        assert "<b>" not in view


def test_output_only_when_asked(book, capfd, monkeypatch):
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    bm.solve(book)
    bm.solve(book, "bigm")
    assert capfd.readouterr() == ("", "")
    bm.solve(book, tee=True)
    assert "-12" in capfd.readouterr().out
    bm.solve(book, progress=True)
    assert "incumbent" in capfd.readouterr().err


def test_a_notebook_gets_a_bar_unless_it_is_switched_off(book, capfd, monkeypatch):
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    monkeypatch.setattr(progress, "in_notebook", lambda: True)
    module, shown = pytest.importorskip("bilevel_milp.solving.notebook_bar"), []

    def display(content, **_):
        shown.append(content)
        return SimpleNamespace(update=display)

    monkeypatch.setattr(module, "display", display)
    bm.solve(book, progress=False)
    assert not shown
    bm.solve(book, time_limit=60)
    assert "nodes <progress" in shown[-2]["text/html"] and shown[-1] == {}
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("method", ["sos1", "bigm"])
def test_no_time_claims_nothing(book, method):
    result = bm.solve(book, method, time_limit=0)
    assert (result.status, result.termination) == ("unknown", "time_limit")
    assert result.bound <= -12


def test_a_wide_gap_stops_early_with_a_valid_bound(hard):
    result = bm.solve(hard, rel_gap=0.5)
    assert result.status == "optimal"
    assert 1e-3 < result.gap <= 0.5


@pytest.mark.parametrize("method", ["sos1", "bigm"])
def test_ctrl_c_returns_the_best_checked_point(method, monkeypatch):
    problem = bm.generate.bard_moore(20, 30, seed=3)
    optimum, offer = bm.solve(problem).objective, Context.offer

    def offer_then_interrupt(context, *point):
        if not context.interrupted:
            signal.raise_signal(signal.SIGINT)
        return offer(context, *point)

    monkeypatch.setattr(Context, "offer", offer_then_interrupt)
    result = bm.solve(problem, method)
    assert (result.status, result.termination) == ("feasible", "interrupted")
    assert result.check.feasible
    assert result.objective - 1e-6 <= optimum <= result.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    "options",
    [
        {"method": "simplex"},
        {"time_limit": -1},
        {"time_limit": "10"},
        {"rel_gap": math.nan},
        {"threads": 0},
        {"seed": 1.5},
        {"response": "kind"},
        {"solver_options": {"no_such_option": 1}},
    ],
)
def test_bad_options_are_named(book, options):
    with pytest.raises(bm.OptionError, match=next(iter(options))):
        bm.solve(book, **options)


def test_solver_options_reach_highs():
    problem = bm.generate.bard_moore(20, 30, seed=3)
    result = bm.solve(problem, bm.BigM(1e3), solver_options={"mip_max_nodes": 1})
    assert result.termination == "solver_limit"


def test_highs_can_still_be_used_with_other_threads(book):
    for threads in (3, 2):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.minimize(highs.addVariable(lb=1))
        assert highs.getObjectiveValue() == 1
        assert bm.solve(book).status == "optimal"


def test_a_method_that_is_wrong_gets_no_claim(book):
    class Wishful(Method):
        name = "wishful"

        def run(self, problem, context):
            context.offer(problem.columns.lower + [3, 6], -21.0)  # noqa: RUF005
            context.prove(-21.0)
            return Outcome(bm.Termination.COMPLETED)

    result = bm.solve(book, Wishful())
    assert (result.status, result.objective) == ("unknown", None)
    assert "did not pass the check" in result.message
    assert result.history["objective"].isna().all()
