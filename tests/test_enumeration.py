"""Hundreds of tiny problems against brute-force enumeration of active sets."""

from collections import Counter
from dataclasses import replace

import pytest

import bilevel_milp as bm
from bilevel_milp.solving.registry import METHODS
from tests.oracle import disguised, false_claim, opposed, optimum, ties, tiny

PROBLEMS = [tiny(seed) for seed in range(300)]
in_two_parts = pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 300), marks=pytest.mark.slow)], ids=str
)


def assert_exact(problem, result, factor=1.0):
    status, objective = optimum(problem)
    scaled = None if objective is None else factor * objective
    assert result.status == status, problem.name
    assert not false_claim(result, status, scaled, problem.leader.maximize), problem.name


@in_two_parts
def test_the_default_and_its_check(seeds):
    seen = Counter()
    for problem in map(tiny, seeds):
        result = bm.solve(problem)
        assert_exact(problem, result)
        seen[result.status] += 1
        if check := result.check:
            verdict = (
                check.unique_response,
                check.best_case,
                check.worst_case,
                check.coupling_safe,
            )
            expected = ties(problem, result.variables["value"].to_numpy())
            assert verdict == pytest.approx(expected, abs=1e-6), problem.name
            assert (check.alternative is None) == check.unique_response
            seen["tied"] += not check.unique_response
            seen["unsafe"] += not check.coupling_safe
    kinds = ("optimal", "infeasible", "unbounded", "tied", "unsafe")
    assert min(seen[kind] for kind in kinds) >= len(seeds) / 20


@pytest.mark.parametrize("branching", ["pseudocost", "strong", "most_violated"])
def test_other_branching_rules(branching):
    for problem in PROBLEMS[:100]:
        assert_exact(problem, bm.solve(problem, bm.SOS1(branching=branching)))


@in_two_parts
def test_units_order_and_duplicate_rows_change_nothing(seeds):
    for seed in seeds:
        changed, factor = disguised(problem := tiny(seed), seed)
        assert_exact(problem, bm.solve(changed), factor)


@pytest.mark.parametrize(
    "seeds", [range(140, 165), pytest.param(range(165, 220), marks=pytest.mark.slow)], ids=str
)
def test_bounds_that_stand_for_infinity(seeds):
    for problem in map(tiny, seeds):
        columns, (status, objective) = problem.columns, optimum(problem)
        boxed = replace(columns, lower=columns.lower.clip(-1e9), upper=columns.upper.clip(max=1e9))
        if status == "optimal":
            result = bm.solve(replace(problem, columns=boxed))
            assert result.status == "optimal", problem.name
            # A follower that was unbounded now stops at 1e9, which the leader may like better.
            is_far = result.variables["value"].abs().max() > 1e8
            assert result.objective == pytest.approx(objective, abs=1e-5) or (
                is_far and problem.leader.sign * (result.objective - objective) < 0
            )


@pytest.mark.slow
def test_max_min_problems_are_dualised():
    unaided = 0
    for seed in range(60):
        changed, factor = disguised(opposed(seed), seed)
        if METHODS["dualise"].refusal(changed) is None:
            result = bm.solve(changed, "dualise")
            assert_exact(opposed(seed), result, factor)
            unaided += result.sos_sets == 0
    assert unaided >= 30


@in_two_parts
def test_derived_constants_find_nearly_every_optimum(seeds):
    found = Counter()
    for problem in map(tiny, seeds):
        result, (status, objective) = bm.solve(problem, "bigm"), optimum(problem)
        assert not false_claim(result, status, objective, problem.leader.maximize), problem.name
        if status == "optimal":
            found[result.objective == pytest.approx(objective, abs=1e-6)] += 1
    assert found[True] >= 0.97 * found.total()


@pytest.mark.parametrize("constant", [2, 1e8])
@pytest.mark.slow
def test_bad_constants_never_give_a_false_status(constant):
    for problem in PROBLEMS:
        result = bm.solve(problem, bm.BigM(constant))
        assert not false_claim(result, *optimum(problem), problem.leader.maximize), problem.name


def test_sets_handed_to_scip():
    pytest.importorskip("pyscipopt")
    for problem in PROBLEMS[:60]:
        assert_exact(problem, bm.solve(problem, bm.SOS1(solver="scip")))
