"""Ordinary Pyomo models just work. Most are Bard's Example 5.1.1, whose optimum is -12."""

import pickle

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm

ROWS = [(-1, -1, -3), (-2, 1, 0), (2, 1, 12), (3, -2, 4)]


def fill(follower, x, y):
    follower.cost = pyo.Objective(expr=y)
    follower.rows = pyo.ConstraintList()
    for a, b, limit in ROWS:
        follower.rows.add(a * x + b * y <= limit)


def leader():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var([1], bounds=(0, None))
    m.cost = pyo.Objective(expr=m.x - 4 * m.y[1])
    return m


DECLARATIONS = {
    "a Var": lambda m: bm.Follower(variables=m.y),
    "a list": lambda m: bm.Follower(variables=[m.y[1]]),
    "a generator": lambda m: bm.Follower(variables=(m.y[i] for i in m.y)),
    "a slice": lambda m: bm.Follower(variables=m.y[:]),
    "a rule": lambda m: bm.Follower(variables=lambda m: m.y),
    "fixed": lambda m: bm.SubModel(fixed=m.x),
    "a list of fixed": lambda m: bm.SubModel(fixed=[m.x]),
}


@pytest.mark.parametrize("declare", DECLARATIONS.values(), ids=DECLARATIONS)
def test_ways_to_own_a_variable_survive_cloning(declare):
    m = leader()
    m.follower = declare(m)
    fill(m.follower, m.x, m.y[1])
    copy = m.clone()
    assert bm.solve(copy).objective == pytest.approx(-12)
    assert (copy.y[1].value, m.y[1].value) == (pytest.approx(4), None)


def test_a_model_pickles(book):
    assert bm.solve(pickle.loads(pickle.dumps(book))).objective == pytest.approx(-12)


def test_an_indexed_follower_with_rules():
    m = leader()
    m.follower = bm.Follower(
        [1], variables=lambda m, i: m.y[i], rule=lambda b, i: fill(b, m.x, m.y[i])
    )
    assert bm.solve(m).follower_objectives.to_dict() == pytest.approx({"follower[1]": 4})


def test_an_abstract_model():
    m = pyo.AbstractModel()
    m.lines = pyo.Set()
    m.a, m.b, m.limit = (pyo.Param(m.lines) for _ in range(3))
    m.x = pyo.Var(within=pyo.NonNegativeReals)
    m.follower = bm.Follower()
    m.follower.y = pyo.Var(within=pyo.NonNegativeReals)
    m.follower.cost = pyo.Objective(rule=lambda f: f.y)
    m.follower.rows = pyo.Constraint(
        m.lines,
        rule=lambda f, i: (s := f.model()).a[i] * s.x + s.b[i] * f.y <= s.limit[i],
    )
    m.cost = pyo.Objective(rule=lambda m: m.x - 4 * m.follower.y)
    with pytest.raises(bm.ModelError, match="create_instance"):
        bm.solve(m)
    data = {
        name: dict(enumerate(c))
        for name, c in zip(("a", "b", "limit"), zip(*ROWS, strict=True), strict=True)
    }
    instance = m.create_instance({None: {"lines": {None: range(4)}, **data}})
    assert bm.solve(instance).objective == pytest.approx(-12)


def test_nested_blocks_named_expressions_and_references():
    m = pyo.ConcreteModel()
    m.outer = pyo.Block()
    m.outer.x = pyo.Var(bounds=(0, None))
    m.outer.follower = f = bm.Follower()
    f.inner = pyo.Block()
    f.inner.y = pyo.Var(bounds=(0, None))
    f.seen = pyo.Reference(m.outer.x)  # Still the leader's.
    m.reply = pyo.Expression(expr=f.inner.y)
    fill(f.inner, m.outer.x, m.reply)
    m.outer.cost = pyo.Objective(expr=m.outer.x - 4 * m.reply + 100)
    assert bm.solve(m).objective == pytest.approx(88)


def test_params_fixings_and_deactivation_are_read_afresh(book):
    book.most = pyo.Param(initialize=10, mutable=True)
    book.cap = pyo.Constraint(expr=book.x <= book.most)
    assert bm.solve(book).objective == pytest.approx(-12)
    book.most = 2
    assert bm.solve(book).objective == pytest.approx(-7)  # The book's local optimum, at (1, 2).
    book.cap.deactivate()
    assert bm.solve(book).objective == pytest.approx(-12)
    book.x.fix(2)
    assert bm.solve(book).objective == pytest.approx(-2)  # y = 3 - x
    book.x.fix(9)
    assert bm.solve(book).status == "infeasible"


def test_a_fixed_factor_makes_a_product_linear(book):
    book.rate = pyo.Var(initialize=4)
    book.rate.fix()
    book.cost.expr = book.x - book.rate * book.follower.y
    assert bm.solve(book).objective == pytest.approx(-12)


def test_everything_fixed(book):
    book.x.fix(4)
    book.follower.y.fix(4)
    assert bm.solve(book).objective == pytest.approx(-12)
    book.follower.y.fix(5)
    assert bm.solve(book).status == "infeasible"


def test_a_bound_belongs_to_the_follower_and_a_leaders_row_does_not(book):
    book.floor = pyo.Constraint(expr=book.follower.y >= 4.5)
    assert bm.solve(book).status == "infeasible"
    book.floor.deactivate()
    book.follower.y.setlb(4.5)
    assert bm.solve(book).objective == pytest.approx(2.25 - 18)  # y <= 2x


def test_a_submodel_owns_a_variable_whose_coefficient_is_zero_just_now():
    m = leader()
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.follower = bm.SubModel(fixed=m.x)
    m.follower.cost = pyo.Objective(expr=m.weight * m.y[1])
    assert bm.Problem.from_pyomo(m).columns.owner.tolist() == [-1, 0]


def test_a_problem_is_immutable_and_survives_a_round_trip(book):
    book.free = pyo.Constraint(expr=(-float("inf"), book.x, float("inf")))
    problem = bm.Problem.from_pyomo(book)
    with pytest.raises(ValueError, match="read-only"):
        problem.columns.lower[0] = 1
    assert bm.solve(problem.to_pyomo()).objective == pytest.approx(-12)
