"""Idle bounds, big-M rows, wide costs and tiny shares. Each value is worked out on paper."""

import math

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.nonlinear.small import model, needs_scip

pytestmark = needs_scip


def assert_proved(m, value):
    result = bm.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=2e-6))
    assert result.bound <= value + 1e-6 * abs(value)


def with_binary(m):
    m.xz.domain = pyo.Binary
    return m


@pytest.mark.parametrize("far", [1e6, 1e9, 1e12])
def test_idle_bounds_and_rows(far):
    """The response is y = 18 / x - 1, so the profit 19 - x - 18 / x peaks at sqrt(18)."""
    goals, value = ("(1 - x) * y", "x*y - 18*log(1 + y)"), 2 * math.sqrt(18) - 19
    assert_proved(model(*goals, x=(1, 30), y=(0, far)), value)
    assert_proved(model(*goals, [f"y + x <= {far}"], x=(1, far), y=(0, None)), value)


@pytest.mark.parametrize("penalty", ["exp({}) - ({})", "({})**4 + ({})**2"])
def test_idle_bounds_on_both_sides(penalty):
    """The response is y = 2 x - 3, which the leader's row holds at or below 4."""
    follower = penalty.format(*["y - 2*x + 3"] * 2)
    assert_proved(model("x - 3*y", follower, coupling=["y <= 4"], x=(0, 5), y=(-1e9, 1e9)), -8.5)


def test_a_far_bound_that_binds():
    """The follower wants 4e8 / x, and gets at most 1e8. Revenue less x is greatest at x = 4."""
    assert_proved(model("1e6*x - x*y", "x*y - 4e8*log(y)", x=(1, 9), y=(1, 1e8)), 4e6 - 4e8)


def test_a_multiplier_beyond_what_scip_takes_for_infinite():
    """From x = 3 on the response is zero, with a multiplier of exp(x - 3) - 1."""
    assert_proved(model("y - x", "exp(y + x - 3) - y", x=(0, 80), y=(0, None)), -80)


def test_a_high_power_beyond_what_scip_takes_for_infinite():
    """The response is y = x, and its multiplier reaches 6e20."""
    assert_proved(model("-y", "y**6 + y", ["y >= x"], x=(0, 1e4), y=(0, None)), -1e4)


def test_an_optimum_of_zero_is_proved_to_the_absolute_gap():
    """The responses are y = x2 and w = 2 + 2 x2 - x, so the cost is 12 - 12 x + 14 x2."""
    follower = "(y - x2)**4 + (y - x2)**2 + exp(w + x - 2*x2 - 2) - w"
    bounds = {"x": (0, 2), "x2": (0, 4), "y": (0, 1e9), "w": (-1e9, 1e9)}
    result = bm.solve(model("2*y + 6*w - 6*x", follower, coupling=["x + y <= 1"], **bounds))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-8))


@pytest.mark.parametrize("big", [1e7, 1e9])
@pytest.mark.parametrize(("fee", "value"), [(1, 5 - 4 * math.log(4) - 4), (20, -3)])
def test_a_row_that_a_binary_opens(big, fee, value):
    """Open, y = log(x) and the leader takes x = 4. Shut, y = 0 and it takes x = 1."""
    leader = f"x - 4*y + {fee}*xz - 4"
    m = model(leader, "exp(y) - x*y", [f"y <= {big}*xz"], x=(1, 9), xz=(0, 1), y=(0, None))
    assert_proved(with_binary(m), value)


def test_a_row_that_a_binary_enforces():
    """Enforced, the row cuts the response y = x down to 0.3, and that is worth the fee."""
    rows = ["y + 1e9*xz <= 1e9 + 0.3"]
    m = model("y - 2*x + xz", "(y - x)**4 + (y - x)**2", rows, x=(0, 5), xz=(0, 1), y=(0, 1e9))
    assert_proved(with_binary(m), 0.3 - 10 + 1)


def test_wide_costs():
    """Both responses equal their decisions. The small cost must not be lost beside the large."""
    follower = "exp(y - x) - y + 1e-3*(w - x2)**2"
    m = model("1e6*y - 1e-3*w", follower, x=(0, 1), x2=(0, 7), y=(0, 1e9), w=(0, 1e9))
    assert_proved(m, -7e-3)


def test_data_outside_the_range_get_no_proof_from_scip():
    m = model("sin(3e7*x) + y", "(y - x)**2", x=(0, 1), y=(None, None))
    result = bm.solve(m, solver_options={"limits/nodes": 50})
    assert result.status != "optimal" or result.objective < -1 + 1e-5
    assert result.bound <= -1 + 1e-6


@pytest.mark.parametrize("least", [0, 1e-12])
def test_logit_shares_far_below_scips_tolerances(least):
    """The third share is about exp(-40). Revenue x / (1 + exp(x - 2)) peaks at x = 2."""
    follower = "x*y + 2*w + 42*v + y*log(y) + w*log(w) + v*log(v)"
    shares = dict.fromkeys("ywv", (least, 1))
    m = model("-x*y", follower, ["y + w + v == 1"], x=(0, 9), **shares)
    assert_proved(m, -1)
    assert 0 < m.follower.v.value < 1e-9


@pytest.mark.parametrize("follower", ["y*log(y) - 2*y", "y/4 - sqrt(y)"])
def test_a_response_at_which_the_slope_is_infinite(follower):
    """At x = 0 the response is zero, and has no multipliers."""
    assert_proved(model("1 + 3*x - 2*y", follower, ["y <= x"], x=(0, 2), y=(0, None)), 1)


@pytest.mark.parametrize("rows", [["x*y <= 2*x", "x*y >= 2*x"], ["x**2 * y == 2 * x**2"]])
def test_an_infimum_that_no_point_attains(rows):
    """Any x > 0 forces y = 2 and costs x + 2, while x = 0 lets the follower take 5."""
    result = bm.solve(model("x + y", "-y", rows, x=(0, 1), y=(2, 5)))
    assert result.bound <= 2 + 1e-6 and result.objective == pytest.approx(2, abs=0.1)
    assert result.status != "optimal" or result.objective <= 2 + 1e-5


def test_the_optimum_where_no_constraint_qualification_holds():
    assert_proved(model("(x - 1)**2 + y + 1", "x*y", ["y**2 <= 0"], x=(0, 3), y=(-1, 1)), 1)


def test_a_better_point_refutes_the_bound(monkeypatch):
    """A solver that searches only x <= 1 calls the local optimum at x = 0 optimal."""
    from bilevel_milp.methods import spatial_bounds

    def blind(program, *arguments, real=spatial_bounds.minimise):
        program.upper[0] = 1.0
        return real(program, *arguments)

    monkeypatch.setattr(spatial_bounds, "minimise", blind)
    result = bm.solve(model("x - x*y**2 / 4", "(y - x)**2", x=(0, 3), y=(None, None)))
    assert result.objective == pytest.approx(3 - 27 / 4) and result.bound <= result.objective


@pytest.mark.parametrize("follower", ["exp(y) - 9*y", "-x*y"])
def test_the_check_rounds_integers_and_allows_nothing_for_a_big_m(follower):
    rows = ["y <= 1e9*xz", "y + 1e9*xz <= 1e9 + 1"]
    m = with_binary(model("x**3", follower, rows, x=(1, 2), xz=(0, 1), y=(0, 1e9)))

    def feasible(z, y):
        return bm.check(m, {"x": 1, "xz": z, "follower.y": y}).feasible

    assert feasible(1, 1) and feasible(1e-9, 0)
    assert [feasible(1e-9, 1), feasible(1, 1.01), feasible(1, 0.99)] == [False] * 3


@pytest.mark.parametrize(
    ("follower", "x", "y"),
    [("x*y - 500*sqrt(y)", 1e9, 0.25), ("x*y - sqrt(y)", 1, 1e-30), ("y*log(y) - x*y", 1, 1e-30)],
)
def test_the_check_is_not_misled_beside_a_pole(follower, x, y):
    m = model("x", follower, x=(1, 1e9), y=(0, 1e8))
    assert bm.check(m, {"x": x, "follower.y": y}).feasible is False
