"""`reformulate`, the transformations and the two solvers."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel_milp as bm
from tests.oracle import optimum, tiny
from tests.support import example, known, values_of

SOLVERS = {"sos1": "highs_sos", "bigm": "highs"}


def solved_objective(model, solver):
    assert pyo.check_optimal_termination(pyo.SolverFactory(solver).solve(model))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


@pytest.mark.parametrize("method", SOLVERS)
def test_reformulate_makes_a_new_traceable_model(method):
    model = example("motors")
    single = bm.reformulate(model, method)
    assert solved_objective(single, SOLVERS[method]) == pytest.approx(68_317.125, rel=1e-4)
    assert "customer.habit[1,2]" in single.kkt.multiplier
    assert "customer.demand[1,1]" in single.kkt.stationarity
    assert not hasattr(model, "kkt")
    assert set(values_of(model).values()) == {None}


@pytest.mark.parametrize("method", SOLVERS)
def test_transformations(book, method):
    transformation = pyo.TransformationFactory(f"bilevel.{method}")
    assert solved_objective(transformation.create_using(book), SOLVERS[method]) == pytest.approx(
        -12
    )
    transformation.apply_to(book)
    assert solved_objective(book, SOLVERS[method]) == pytest.approx(-12)
    assert book.follower.y.value == pytest.approx(4)


def test_a_transformation_takes_constants_and_warns_of_them(trap, caplog):
    dual = pyo.ComponentMap([(trap.follower.link, 50), (trap.follower.y, 50)])
    single = pyo.TransformationFactory("bilevel.bigm").create_using(trap, primal=200, dual=dual)
    assert solved_objective(single, "highs") == pytest.approx(1)
    assert "follower.link" in caplog.text


def test_reformulated_problems_agree_with_enumeration():
    for problem in map(tiny, range(80)):
        single, (status, objective) = bm.reformulate(problem, "sos1"), optimum(problem)
        results = pyo.SolverFactory("highs_sos").solve(single)
        assert results.solver.termination_condition == status
        assert objective is None or pyo.value(single.objective) == pytest.approx(
            objective, abs=1e-6
        )


def test_the_bilevel_solver(trap):
    with pyo.SolverFactory("bilevel") as solver:
        assert solver.available()
        results = solver.solve(trap, load_solutions=False, timelimit=60)
        assert pyo.check_optimal_termination(results)
        assert (results.problem.lower_bound, trap.x.value) == (pytest.approx(102), None)
        trap.solutions.load_from(results)
        assert trap.x.value == pytest.approx(2)

        solver.options["method"] = bm.BigM(primal=200, dual=50)
        assert not pyo.check_optimal_termination(solver.solve(trap))
        assert (solver.result.status, trap.x.value) == ("feasible", pytest.approx(1))
        with pytest.raises(bm.OptionError, match="coldstart"):
            solver.solve(trap, coldstart=True)
    results = pyo.SolverFactory("bilevel").solve(known("coupling_row_never_met"))
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


def test_options_arrive_in_each_of_pyomos_ways(trap):
    solver = pyo.SolverFactory("bilevel")
    solver.set_options("method=bigm time_limit=0 presolve='off'")
    solver.set_options({"seed": 3, "method": None})
    assert dict(solver.options) == {"method": "bigm", "time_limit": 0, "presolve": "off", "seed": 3}
    results = solver.solve(trap, timelimit=None)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert pyo.check_optimal_termination(
        solver.solve(trap, options_string="method=sos1 timelimit=500")
    )
    assert solver.result.method == "sos1" and solver.options.method == "bigm"
    for text in ("time_limit 5", "method='sos1"):
        with pytest.raises(bm.OptionError, match=text):
            solver.set_options(text)


@pytest.mark.parametrize("name", ["bilevel", "highs_sos"])
def test_what_cannot_be_honoured_draws_a_warning(book, name, caplog):
    model, solver = book if name == "bilevel" else bm.reformulate(book), pyo.SolverFactory(name)
    solver.solve(model, warmstart=False, logfile=None)
    assert not caplog.text and solver.has_capability("sos1") == (name == "highs_sos")
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(solver.solve(model, warmstart=True))
    assert ("warmstart" in caplog.text) == (name == "highs_sos") and "'rc'" in caplog.text


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("at_once", [True, False])
def test_the_dual_suffix_is_that_of_the_follower_alone(sign, at_once):
    """The leader takes x = 2. The buyer then has 2 at a price of 1, and the rest at 4."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.most = pyo.Constraint(expr=m.x <= 2)
    m.buyer = f = bm.Follower()
    f.y = pyo.Var(["near by", "far"], bounds=(0, None))
    f.need = pyo.Constraint(expr=sum(f.y.values()) == 5)
    f.stock = pyo.Constraint(["near by"], rule=lambda f, k: f.y[k] <= m.x)
    f.cost = pyo.Objective(expr=sign * (f.y["near by"] + 4 * f.y["far"]), sense=sign)
    m.cost = pyo.Objective(expr=f.y["far"])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.most] = 99

    results = pyo.SolverFactory("bilevel").solve(m, load_solutions=at_once)
    if not at_once:
        assert list(m.dual.values()) == [99]
        m.solutions.load_from(results)
    assert [m.dual[f.need], m.dual[f.stock["near by"]]] == pytest.approx([4 * sign, -3 * sign])
    assert m.most not in m.dual


def with_sets(rng):
    """Overlapping sets of any size over variables of any sign, and the optimum by enumeration."""
    n = 6
    lower, upper = rng.choice([-3, 0, 0, 1], n, p=[0.3, 0.3, 0.3, 0.1]), rng.choice([2, 5], n)
    integer, cost = rng.random(n) < 0.3, rng.integers(-5, 6, n)
    matrix, limit = rng.integers(-3, 4, (3, n)), rng.integers(0, 9, 3)
    sets = [rng.choice(n, size, replace=False).tolist() for size in rng.integers(1, 5, 2)]
    m = pyo.ConcreteModel()
    m.z = pyo.Var(
        range(n),
        bounds=lambda _, j: (lower[j], upper[j]),
        within=lambda _, j: pyo.Integers if integer[j] else pyo.Reals,
    )
    m.goal = pyo.Objective(expr=-sum(cost[j] * m.z[j] for j in range(n)), sense=pyo.maximize)
    m.rows = pyo.Constraint(
        range(3), rule=lambda m, i: sum(matrix[i, j] * m.z[j] for j in m.z) <= limit[i]
    )
    m.sets = pyo.SOSConstraint(range(2), rule=lambda m, k: [m.z[j] for j in sets[k]], sos=1)
    if rng.random() < 0.3:
        m.z[sets[0][0]].fix(2)
        lower[sets[0][0]] = upper[sets[0][0]] = 2

    best = np.inf
    for kept in itertools.product(*sets):
        zero = np.isin(range(n), [j for s, k in zip(sets, kept, strict=True) for j in s if j != k])
        box = Bounds(np.where(zero, lower.clip(0), lower), np.where(zero, 0, upper))
        if (box.lb <= box.ub).all():
            piece = milp(
                cost,
                integrality=integer,
                bounds=box,
                constraints=LinearConstraint(matrix, ub=limit),
            )
            best = min(best, piece.fun if piece.success else np.inf)
    return m, -best


def test_highs_sos_agrees_with_enumeration():
    for seed in range(40):
        model, best = with_sets(np.random.default_rng(seed))
        results = pyo.SolverFactory("highs_sos").solve(model)
        assert results.solver.termination_condition == (
            "optimal" if best > -np.inf else "infeasible"
        )
        assert best == -np.inf or pyo.value(model.goal) == pytest.approx(best, abs=1e-5)


def test_highs_sos_without_sets_or_objective_and_with_sos2():
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(3), within=pyo.NonNegativeIntegers)
    m.row = pyo.Constraint(expr=3 * m.z[0] + 5 * m.z[1] == 11)
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs_sos").solve(m))
    assert (m.z[0].value, m.z[1].value) == (2, 1)
    m.culprit = pyo.SOSConstraint(var=m.z, sos=2)
    with pytest.raises(bm.UnsupportedError, match="culprit"):
        pyo.SolverFactory("highs_sos").solve(m)
