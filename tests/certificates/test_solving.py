"""A solve with a certificate: limits, gaps, exact data, other forms of a model, and refusals."""

import signal
from dataclasses import replace
from fractions import Fraction
from math import inf

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.proving import leaves, plugins, prover, search
from bilevel_milp.replay import records as limits
from tests.certificates.files import blockade, endless, kinds, markets
from tests.support import example


@pytest.fixture(scope="module")
def larger():
    """A problem whose proof takes many nodes, and its optimum by big-M. It is maximised."""
    problem = bm.generate.bard_moore(8, 12, seed=3)
    return problem, bm.solve(problem, bm.BigM(1e4)).objective


def assert_agree(result, found):
    assert found.valid and found.status == result.status
    assert found.objective == pytest.approx(result.objective)
    assert float(found.bound) == pytest.approx(result.bound)


def after_nodes(monkeypatch, count, act):
    solve, calls = plugins.ProofRelaxation.solve, iter(range(10**9))

    def counted(self, node):
        if next(calls) == count:
            act()
        return solve(self, node)

    monkeypatch.setattr(plugins.ProofRelaxation, "solve", counted)


def test_independent_markets_are_proved_one_at_a_time(path):
    result = bm.solve(model := markets(), certificate=path)
    assert model.offer[1].value == 6 and str(path) in result.message
    for same in (model, markets()):
        assert bm.verify(same, path) == bm.Verification(True, "optimal", 900, 900)
    assert "lemma" in kinds(path)


def test_one_infeasible_part_outweighs_an_unbounded_one(path):
    model = endless()
    model.other = blockade()
    model.other.loss.deactivate()
    assert bm.solve(model, certificate=path).status == "unbounded" == bm.verify(model, path).status
    model.all = pyo.Constraint(expr=sum(model.other.packer.take.values()) <= 1)
    assert bm.solve(model, certificate=path).status == "infeasible"
    assert bm.verify(model, path) == bm.Verification(True, "infeasible", None, -inf)


@pytest.mark.slow
def test_tolls_times_flows(path):
    expected = bm.solve(example("tolls"), "bigm").objective
    result = bm.solve(example("tolls"), certificate=path)
    assert_agree(result, found := bm.verify(example("tolls"), path))
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected))


def test_ctrl_c_leaves_a_proof_of_the_point_and_the_bound(larger, path, monkeypatch):
    problem, optimum = larger
    after_nodes(monkeypatch, 5, lambda: signal.raise_signal(signal.SIGINT))
    result = bm.solve(problem, certificate=path)
    assert (result.status, result.termination) == ("feasible", "interrupted")
    assert_agree(result, found := bm.verify(problem, path))
    assert found.objective == pytest.approx(optimum) and optimum < found.bound < inf
    assert "Without `certificate`" in result.message
    assert bm.verify(problem, path, rel_gap=100).status == "optimal"


def test_a_second_ctrl_c_leaves_the_old_file(larger, path, monkeypatch):
    after_nodes(monkeypatch, 2, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        bm.solve(larger[0], certificate=path)
    assert path.read_text() == "old" and [*path.parent.iterdir()] == [path]


@pytest.mark.parametrize("overtime", [0, 60])
def test_no_time_at_all(overtime, larger, path, monkeypatch):
    monkeypatch.setattr(prover, "_OVERTIME", overtime)
    for model in (larger[0], markets()):
        result = bm.solve(model, certificate=path, time_limit=0)
        assert (result.status, result.termination) == ("unknown", "time_limit")
        assert_agree(result, found := bm.verify(model, path))
        assert (found.bound < inf) == bool(overtime)


def test_a_point_that_is_not_in_the_certificate_is_said_to_be_so(book, path, monkeypatch):
    monkeypatch.setattr(prover, "_OVERTIME", 0)
    result = bm.solve(book, certificate=path, time_limit=0, start={"x": 2})
    assert result.status == "feasible" and 'its status is "unknown"' in result.message
    assert bm.verify(book, path).status == "unknown"


def test_the_search_stops_before_the_file_is_too_large(larger, path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CASES", 250)
    result = bm.solve(larger[0], certificate=path)
    assert (result.status, result.termination) == ("feasible", "solver_limit")
    assert_agree(result, bm.verify(larger[0], path))


def test_a_wide_gap_is_optimal_only_for_who_accepts_it(larger, path, monkeypatch):
    monkeypatch.setattr(search, "_TURN", 0)
    result = bm.solve(larger[0], certificate=path, rel_gap=1)
    assert result.status == "optimal" and "the same gaps" in result.message
    assert bm.verify(larger[0], path).status == "feasible"
    assert_agree(result, bm.verify(larger[0], path, rel_gap=1))


def test_weights_that_cannot_be_rounded_give_way_to_exact_lps(path, monkeypatch):
    monkeypatch.setattr(leaves.Leaves, "rounded", lambda *_: None)
    bm.solve(example("candler_townsley"), certificate=path)
    found = bm.verify(example("candler_townsley"), path)
    assert abs(found.objective) == abs(found.bound) == Fraction(146, 5)


def test_a_step_that_does_not_hold_is_never_written(book, path, monkeypatch):
    monkeypatch.setattr(leaves, "_shortened", lambda value, enough: value + 100)
    with pytest.raises(bm.UnsupportedError, match="No valid certificate"):
        bm.solve(book, certificate=path)
    assert not [*path.parent.iterdir()]


def supplies(total):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.follower = f = bm.Follower()
    f.y = pyo.Var([0.1, 0.2])
    f.each = pyo.Constraint([0.1, 0.2], rule=lambda f, k: f.y[k] == k)
    f.both = pyo.Constraint(expr=sum(f.y.values()) == total)
    f.cost, m.cost = pyo.Objective(expr=f.y[0.1]), pyo.Objective(expr=m.x + sum(f.y.values()))
    return m


def test_numbers_are_their_shortest_decimals(path):
    bm.solve(supplies(0.3), certificate=path)
    assert bm.verify(supplies(0.3), path).objective == Fraction(3, 10)
    assert not bm.verify(supplies(0.1 + 0.2), path)

    result = bm.solve(supplies(0.1 + 0.2), certificate=path)
    assert result.status == "infeasible" == bm.verify(supplies(0.1 + 0.2), path).status
    assert '"optimal" with the objective 0.3' in result.message and "rounding" in result.message


@pytest.mark.slow
def test_endless_rounding_stops_without_a_claim(path):
    model = endless()
    model.z = pyo.Var(within=pyo.NonNegativeIntegers)
    model.odd = pyo.Constraint(expr=2 * model.x - 2 * model.z == 1)
    model.gain.sense = pyo.minimize
    result = bm.solve(model, certificate=path)
    assert (result.status, result.termination) == ("unknown", "solver_limit")
    assert_agree(result, bm.verify(model, path))


def test_other_forms_of_the_model_verify(book, path):
    bm.solve(book, certificate=path)
    problem = bm.Problem.from_pyomo(book)
    columns, rows = problem.columns, problem.rows

    def backwards(table, *fields):
        return {
            name: getattr(table, name)[::-1]
            for name in ("names", "lower", "upper", "owner", *fields)
        }

    reordered = replace(
        problem,
        columns=replace(columns, **backwards(columns, "integer")),
        rows=replace(rows, matrix=rows.matrix[::-1, ::-1], **backwards(rows)),
        leader=replace(problem.leader, cost=problem.leader.cost[::-1]),
        followers=tuple(replace(f, cost=f.cost[::-1]) for f in problem.followers),
    )
    written = bm.read(bm.write(book, path.with_name("book.mps"))[0])
    for same in (problem, problem.to_pyomo(), written, reordered):
        assert bm.verify(same, path) == bm.Verification(True, "optimal", -12, -12)


def test_pyomo_s_factory_and_a_heuristic(book, path):
    pyo.SolverFactory("bilevel").solve(book, options={"certificate": str(path)})
    assert bm.verify(book, path).objective == -12
    before = path.read_bytes()
    bm.solve(book, certificate=path)
    assert path.read_bytes() == before
    assert (
        bm.solve(trap := example("pineda_morales"), bm.BigM(50), certificate=path).objective == 102
    )
    assert bm.verify(trap, path).status == "optimal"


def squared():
    model = blockade()
    model.loss.expr += model.packer.take[0] ** 2
    return model


def with_a_set():
    model = blockade()
    model.one = pyo.SOSConstraint(var=model.ban, sos=1)
    return model


def offer_times_price():
    model = markets()
    model.revenue.expr += model.first * model.offer[2]
    return model


def nearly_one_price():
    model = markets()
    market = model.market[1]
    market.balance.set_value(market.sold + 3 * market.cheap + market.dear == 10)
    market.own = pyo.Constraint(expr=market.cheap <= model.offer[2])
    model.revenue.expr = 0.1 * model.first * market.sold + 0.1 * 3 * model.first * market.cheap
    return model


@pytest.mark.parametrize(
    ("build", "what"),
    [
        (lambda: example("motors_mixed_integer"), "integer variables of a follower"),
        (lambda: example("wholesale"), r"not linear in its own variables \('shop.order\*shop"),
        (lambda: example("fuel_tax"), "a nonlinear model"),
        (lambda: example("three_levels"), "a follower inside a follower"),
        (with_a_set, r"SOS sets \('one'\)"),
        (squared, r"packer.take\[0\]\*packer.take\[0\]"),
        (offer_times_price, r"handle 'offer\[2\]\*first' in 'revenue'"),
        (nearly_one_price, "only up to rounding"),
    ],
)
def test_another_class_is_refused_before_solving(build, what, path, monkeypatch):
    monkeypatch.setattr("bilevel_milp.solving.certifying.run_method", None)
    with pytest.raises(bm.UnsupportedError, match=f"{what}.*without `certificate`"):
        bm.solve(build(), certificate=path)
    assert not [*path.parent.iterdir()]


def test_options_that_cannot_work_are_refused(book, path):
    with pytest.raises(bm.UnsupportedError, match="pessimistic"):
        bm.solve(book, response="pessimistic", certificate=path)
    with pytest.raises(bm.OptionError, match="path of a file"):
        bm.solve(book, certificate=True)
    with pytest.raises(FileNotFoundError):
        bm.solve(book, certificate=path / "proof")
    with pytest.raises(IsADirectoryError):
        bm.solve(book, certificate=path.parent)
    with pytest.raises(bm.OptionError, match="certificate"):
        bm.respond(book, {"x": 2}, certificate=path)
    with pytest.raises(bm.OptionError, match="several solves"):
        bm.compare(book, certificate=path)
    assert book.x.value is None
