"""Each reduction maps a point of the problem that it makes back to one of the same value."""

import numpy as np
import pytest

import bilevel_milp as bm
from bilevel_milp.engine import Verdict, reduce
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.presolve.pessimistic import Pessimistic
from bilevel_milp.reformulation.duality import ZeroDualityGap
from bilevel_milp.reformulation.encodings import BigMEncoding, SOS1Encoding
from bilevel_milp.reformulation.kkt import KKTConditions, kkt
from bilevel_milp.reformulation.single_level import PriceTimesQuantity
from bilevel_milp.search.complementarity.solve import search
from bilevel_milp.search.decomposition import IndependentParts
from tests.oracle import disguised, opposed, optimum, tiny
from tests.pessimistic.brute_force import pessimistic_optimum
from tests.support import example


def solved(problem, *steps):
    root = bm.Context()
    system, context = reduce(problem, root, *steps)
    search(system, context)
    return root, system, context


def test_kkt_conditions_and_scaling_against_enumeration():
    for seed in range(40):
        status, best = optimum(tiny(seed))
        problem, factor = disguised(tiny(seed), seed)
        root = solved(problem, KKTConditions(), Scale())[0]
        assert root.is_settled
        if status == "optimal":
            assert problem.leader.stated(root.objective) == pytest.approx(factor * best, abs=1e-7)
            assert problem.leader.at(root.incumbent) == pytest.approx(root.objective, abs=1e-7)


def test_the_pessimistic_form_against_enumeration():
    problem = bm.Problem.from_pyomo(example("bard_8_1_2"))
    root = solved(problem, Pessimistic(), KKTConditions())[0]
    assert len(root.incumbent) == len(problem.columns)
    assert problem.leader.stated(root.objective) == pytest.approx(pessimistic_optimum(problem)[1])


def test_price_times_quantity_keeps_the_objective_at_a_kkt_point():
    problem = bm.Problem.from_pyomo(example("tolls", side=3, pairs=3))
    root, system, _ = solved(problem, KKTConditions(), PriceTimesQuantity())
    assert problem.leader.hessian is not None and system.program.hessian is None
    assert problem.leader.at(root.incumbent) == pytest.approx(root.objective) != 0


def test_a_zero_duality_gap_against_enumeration():
    problems = [p for p in map(opposed, range(60)) if ZeroDualityGap().accepts(p)]
    assert len(problems) > 5
    for problem in problems:
        program, context = reduce(problem, bm.Context(), ZeroDualityGap())
        (verdict, point), (status, best) = solve_to_zero_gap(program, context), optimum(problem)
        assert verdict.name.lower() == status
        if verdict is Verdict.OPTIMAL:
            assert problem.leader.stated(program.objective(point)) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("step", [Scale(), SOS1Encoding(), BigMEncoding(np.full((2, 5), 100.0))])
def test_a_start_goes_forward_and_comes_back(book, step):
    _, system, context = solved(bm.Problem.from_pyomo(book), KKTConditions())
    reduced = step.apply(system, context)
    program = getattr(reduced.part, "program", reduced.part)
    (start,) = reduced.forward(context.incumbent)
    entries = program.entries(start)
    assert (program.lower - 1e-9 <= entries).all() and (entries <= program.upper + 1e-9).all()
    assert reduced.invert_bound([program.objective(start)]) == pytest.approx(-12)
    assert reduced.invert([start]) == pytest.approx(context.incumbent)


def test_independent_parts_add_up():
    system = kkt(bm.generate.calamai_vicente(4, 4, density=0.0, condition=1.0))
    decomposed = IndependentParts().apply(system, bm.Context())
    point = np.random.default_rng(0).normal(size=system.program.width)
    shares = decomposed.forward(point)
    values = [part.program.objective(z) for part, z in zip(decomposed.parts, shares, strict=True)]
    assert len(values) > 1 and decomposed.invert(shares).tolist() == point.tolist()
    assert decomposed.invert_bound(values) == pytest.approx(system.program.objective(point))
