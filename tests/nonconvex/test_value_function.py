"""Nonconvex followers. Each optimum is worked out on paper, or by trying all responses."""

import math
import pickle
import runpy
from itertools import permutations

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.expressions.normal_form import Sum, column
from bilevel_milp.methods.value_function_bounds import LowerBounding
from bilevel_milp.reformulation.response_cuts import Cut, Precision
from tests.nonlinear.small import model, needs_scip
from tests.support import KNOWN, ROOT, example, known

pytestmark = needs_scip
slow = pytest.mark.slow
UNIT = (-1, 1)


def two_wells():
    """The follower takes the well on the side of x. At x = 0 it may take either."""
    return model("(x + 0.5)**2 + (y - 1)**2", "(y**2 - 1)**2 - x * y", x=UNIT, y=(-2, 2))


def assert_optimal(result, value, within=1e-6):
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, abs=within))
    assert result.bound <= value + 1e-7 * max(abs(value), 1)


def test_a_local_optimum_is_no_response(tmp_path):
    result = bm.solve(two_wells())
    assert_optimal(result, 0.25)
    assert (result.method, result.epsilon) == ("value_function", 1e-6)
    assert "epsilon" in repr(result) and pickle.loads(pickle.dumps(result)).epsilon == 1e-6
    result.save(tmp_path / "result.json")
    assert bm.load(tmp_path / "result.json").epsilon == 1e-6


@pytest.mark.parametrize(
    ("leader", "follower", "rows", "bounds", "value"),
    [
        # The follower goes to the end that is farther from x.
        ("x + 2 * y", "-(y - x)**2", [], {"y": UNIT}, -2),
        ("x + 2 * y", "-abs(y - x)", [], {"y": UNIT}, -2),
        # It takes y = 1 if x > 0 and else -1, as y**2 == 1.
        ("(x - 0.3)**2 + y", "-x * y", ["y**2 == 1"], {"y": (None, None)}, -0.91),
        # Along the equation it maximises (y - 0.5)**2, so y = -1.
        (
            "(w - 1.5)**2 + y",
            "-(w - x**2 + 0.5)**2",
            ["w == x**2 - y"],
            {"y": UNIT, "w": (-3, 3)},
            -1,
        ),
        # Its response is the far end of a range that moves: y = x - 1 if x < 0, and else x + 1.
        pytest.param(
            "(x - 0.4)**2 + y", "-y**2", ["(y - x)**2 <= 1"], {"y": (-3, 3)}, -0.85, marks=slow
        ),
        # The cut for y = 1 has no value where x <= -1 / 2. The optimum is y = x + 1/2 at x = -1.
        pytest.param(
            "x + y",
            "-(x + 2 - y)**0.5 - y**2",
            ["y <= x + 1.5"],
            {"y": (-0.5, 1)},
            -1.5,
            marks=slow,
        ),
    ],
)
def test_closed_forms(leader, follower, rows, bounds, value):
    assert_optimal(bm.solve(model(leader, follower, rows, x=UNIT, **bounds), time_limit=30), value)


def test_the_answer_does_not_lean_on_epsilon():
    """y = 0 is within 1e-6 of optimal up to x = 1e-3, but optimal only for x <= 0."""
    m = model("20 * y**2 - x", "y**4 - 2 * x * y**2", x=UNIT, y=UNIT)
    assert_optimal(bm.solve(m, bm.ValueFunction(1e-4)), 0)


@slow
def test_an_equation_that_no_response_follows_exactly():
    """On the circle, the follower has a local optimum near y = -1, which the leader would like."""
    rows = ["y**2 + w**2 == 1 + x / 2"]
    m = model("(x - 0.3)**2 + y", "x * y + w**3", rows, x=UNIT, y=(-2, 2), w=(-2, 2))
    x, angle = np.linspace(-1, 1, 401)[:, None], np.linspace(0, 2 * np.pi, 20_001)
    y, w = np.sqrt(1 + x / 2) * np.cos(angle), np.sqrt(1 + x / 2) * np.sin(angle)
    chosen = np.take_along_axis(y, (x * y + w**3).argmin(axis=1)[:, None], axis=1)
    result = bm.solve(m, time_limit=60)
    least = ((x - 0.3) ** 2 + chosen).min()
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, abs=5e-3))


def test_a_response_that_is_too_good_by_rounding_cuts_off_nothing():
    context, problem = bm.Context(), bm.Problem.from_pyomo(model("-x", "-y", x=UNIT, y=(-1, 0)))
    lower = LowerBounding(problem, context)
    cut = Cut(cost=-column(1), rival=Sum((), -1e-20), size=1.0, escapes=[])
    assert lower.solve(lower.rows, [cut], Precision(1e-9), 10).bound == pytest.approx(-1)


def test_infeasible():
    result = bm.solve(model("x", "-y**2 - x * y", [], ["y**2 <= 0.5"], x=UNIT, y=UNIT))
    assert result.status == "infeasible"


def test_unbounded():
    assert bm.solve(model("y - x", "-y**2", x=(0, None), y=UNIT)).status == "unbounded"


def test_a_missing_bound_is_named():
    with pytest.raises(bm.UnsupportedError, match=r"Give bounds to 'follower\.w'"):
        bm.solve(model("x + y", "x * y - w**2", x=UNIT, y=UNIT, w=(0, None)))


@pytest.mark.parametrize("epsilon", [0, -1, 1, math.nan, "1e-3"])
def test_a_bad_epsilon(epsilon):
    with pytest.raises(bm.OptionError, match="epsilon"):
        bm.ValueFunction(epsilon)


def test_a_dual_is_refused():
    m = model("x", "-y**4", ["y <= x"], x=UNIT, y=UNIT)
    m.price = bm.Dual(m.follower.rows[1])
    with pytest.raises(bm.UnsupportedError, match="'price'"):
        bm.solve(m, "value_function")


def test_an_optimum_that_is_not_attained():
    """The follower takes y = 1 while x <= 1, so the leader would like x just above 1."""
    m = model("x**2 + 5 * y", "-exp(y)", ["x + y <= 2"], x=(0, 2), y=(0, 1))
    m.follower.y.domain = pyo.Integers
    result = bm.solve(m)
    assert result.status == "feasible" and "not be attained" in result.message
    assert 1 - 1e-6 <= result.bound <= 1 < m.x.value < 1 + 1e-4


@slow
def test_a_start_and_a_time_limit():
    assert bm.solve(two_wells(), time_limit=0).termination == "time_limit"
    result = bm.solve(two_wells(), start={"x": 0.5}, time_limit=0)
    assert result.status == "feasible" and result.variables.loc["x", "value"] == 0.5
    assert_optimal(bm.solve(two_wells(), start=result), 0.25)


@slow
def test_two_followers():
    """The second takes w = 1 if x >= 1/2, and else w = -1."""
    m = two_wells()
    m.other = bm.Follower()
    m.other.w = w = pyo.Var(bounds=UNIT)
    m.other.cost = pyo.Objective(expr=-((w + m.x - 0.5) ** 2))
    m.goal.expr += 0.1 * w
    assert_optimal(bm.solve(m), 0.15)


@slow
def test_the_carbon_tax():
    """A concave cost is least at a vertex, where the plants are filled in some order."""
    data = runpy.run_path(str(ROOT / "models" / "carbon_tax.py"))
    plans = []
    for order in permutations(data["SCALE"]):
        left, cost, emissions = data["DEMAND"], 0.0, 0.0
        for plant in order:
            left -= (output := min(left, data["CAPACITY"][plant]))
            cost += data["SCALE"][plant] * output ** data["EXPONENT"]
            emissions += data["EMISSIONS"][plant] * output
        plans.append((cost, emissions))
    taxes = [0, *((a - b) / (f - e) for a, e in plans for b, f in plans if f > e + 1e-9 and a > b)]
    least = min(
        30 * emissions + 0.5 * tax**2
        for tax in taxes
        for cost, emissions in plans
        if cost + tax * emissions <= min(c + tax * e for c, e in plans) + 1e-9
    )
    assert_optimal(bm.solve(example("carbon_tax")), least, 1e-6 * least)


@slow
def test_unit_commitment():
    """A unit runs once the price reaches 10 + 2 sqrt(0.05 * 180) = 16, at (price - 10) / 0.1.
    The buyer's gain (20 - price) * output would peak at 15, so it pays 16 for 60."""
    m = pyo.ConcreteModel()
    m.price, m.unit = pyo.Var(within=pyo.NonNegativeReals), (f := bm.Follower())
    m.cap = pyo.Constraint(expr=m.price <= 40)
    f.on, f.output = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.NonNegativeReals)
    f.range = pyo.Constraint(expr=f.output <= 100 * f.on)
    f.cost = pyo.Objective(expr=0.05 * f.output**2 + (10 - m.price) * f.output + 180 * f.on)
    m.gain = pyo.Objective(expr=(20 - m.price) * f.output, sense=pyo.maximize)
    result = bm.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(240))
    assert (result.check.unique_response, result.check.worst_case) == (False, pytest.approx(0))


@pytest.mark.parametrize("name", ["bard1998_ex6_3_2", pytest.param("bard1998_ex6_3_1", marks=slow)])
def test_linear_integer_followers(name):
    assert_optimal(bm.solve(known(name), "value_function"), KNOWN[name]["expected"]["objective"])


@pytest.mark.parametrize(
    ("large", "rows"),
    [
        ("1e9 * w", ["w + y <= 3.5"]),
        pytest.param("(w + 1000)**2", ["w + y <= 3.5"], marks=slow),
        pytest.param("1e7 * w", ["w + y <= 3.5", "w >= 1 + 0.001 * x**2"], marks=slow),
        pytest.param("1e7 * w", ["w + y <= 10", "w >= 1 + 0.001 * x**2"], marks=slow),
        pytest.param("1e7 * (x + 3)**2 + 1e7 + w", [], marks=slow),
    ],
)
def test_a_large_cost_does_not_buy_the_wrong_well(large, rows):
    """No row holds y back, so the optimum is that of the two wells."""
    cost = f"{large} + (y**2 - 1)**2 - x * y"
    m = model("(x + 0.5)**2 + (y - 1)**2", cost, rows, x=UNIT, y=(-2, 2), w=(1, 2))
    assert_optimal(bm.solve(m), 0.25)


@slow
@pytest.mark.parametrize("constant", [1e7, 1e9])
def test_a_large_constant_in_an_epigraph_row(constant):
    rows = [f"w >= {constant} + (y**2 - 1)**2 - x * y"]
    m = model("(x + 0.5)**2 + (y - 1)**2", "w", rows, x=UNIT, y=(-2, 2), w=(0, None))
    result = bm.solve(m, time_limit=20)
    assert result.bound <= 0.25 and result.objective >= 0.25 - 1e-4


@pytest.mark.parametrize("depth", [8e3, pytest.param(1e4, marks=slow)])
def test_deep_wells_do_not_raise_the_bound(depth):
    """The wells tie at x = 0, however deep they are."""
    cost = f"{depth} * y**4 - {2 * depth} * y**2 - x * y"
    result = bm.solve(model("(x + 0.5)**2 + (y - 1)**2", cost, x=UNIT, y=(-2, 2)), time_limit=20)
    assert 0.2489 < result.bound <= 0.25


@slow
def test_a_tie_at_a_row_that_moves():
    """y = x beats y = 1 up to x = -2, where both cost -2."""
    assert_optimal(
        bm.solve(model("(y + 1)**2", "y**3 - 3 * y", ["y >= x"], x=(-3, 2), y=(None, None))),
        1,
        1e-5,
    )


@pytest.mark.parametrize(
    ("x", "leader", "rows", "status"),
    [
        (-0.01, "-y", [], "feasible"),
        (-0.01, "x", ["y >= 0"], "feasible"),
        (-0.01, "x", [], "optimal"),
        (-1e-7, "-y", [], "optimal"),
    ],
)
def test_a_point_that_relies_on_epsilon_is_not_optimal(x, leader, rows, status):
    """At x < 0 the response is y = -1, but y = 1 is within epsilon of a cost of a million."""

    class Given(bm.Method):
        name, accepts = "given", bm.ValueFunction.accepts

        def run(self, problem, context):
            point = np.array([x, 1.0])
            context.offer(point, value := problem.leader.at(point))
            context.prove(value)
            return bm.Outcome("completed")

    result = bm.solve(model(leader, "-1e6 * y**2 - x * y", [], rows, x=UNIT, y=UNIT), Given())
    assert result.status == status
    assert status == "optimal" or "only within epsilon" in result.message
