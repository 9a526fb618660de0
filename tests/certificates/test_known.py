"""Certificates prove the published answers, and those of an exact oracle on badly scaled data."""

import random
import runpy
from dataclasses import dataclass
from math import inf

import pytest

import bilevel_milp as bm
from tests import oracle
from tests.exact.families import draw, games
from tests.exact.oracle import optimum
from tests.exact.routes import to_pyomo
from tests.support import BOLIB, KNOWN, SHARED, is_linear, known, needs_shared, objective_of

EXACTLY = {"rel_gap": 0, "abs_gap": 0}


@dataclass(frozen=True)
class Nothing(bm.Method):
    """It leaves the proving search to find its own points."""

    name = "nothing"
    accepts = frozenset(bm.Feature)

    def run(self, problem, context):
        return bm.Outcome("completed")


def certified(model, path, method="auto", **gaps):
    result = bm.solve(model, method, certificate=path, **gaps)
    found = bm.verify(model, path, **gaps)
    assert found.valid, found.reason
    assert found.status == result.status
    assert found.objective is result.objective or abs(found.objective - result.objective) < 1e-9 * (
        1 + abs(found.objective)
    )
    assert float(found.bound) == pytest.approx(result.bound, rel=1e-9, abs=1e-9)
    return found


def assert_exact(found, sign, least):
    """With both gaps zero. `least` is the true optimum of the minimised objective."""
    assert found.status == {inf: "infeasible", -inf: "unbounded"}.get(least, "optimal")
    assert sign * found.bound == least
    assert found.objective == (found.bound if found.status == "optimal" else None)


def linear(records, *marks):
    names = (name for name, record in records.items() if is_linear(record) or "duals" in record)
    return [pytest.param(name, marks=marks) for name in names]


@pytest.mark.parametrize("name", linear(KNOWN) + linear(BOLIB, pytest.mark.slow))
def test_a_published_answer(name, path):
    expected, found = (KNOWN | BOLIB)[name]["expected"], certified(known(name), path)
    assert (found.status, found.objective) == (expected["status"], objective_of(expected))


@pytest.mark.parametrize("numbers", [range(1), pytest.param(range(1, 9), marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "family", ["gates", "idle_bounds", "wide_costs", "units", "interdiction", "prices"]
)
def test_the_exact_optimum(family, numbers, path):
    for number in numbers:
        stated = draw(family, 0, number)
        found = certified(to_pyomo(stated), path, Nothing() if number % 2 else "auto", **EXACTLY)
        assert_exact(found, stated.leader.sign, optimum(stated).value)


@pytest.mark.parametrize("numbers", [range(1), pytest.param(range(1, 6), marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", ["line_switching", "interdiction"])
def test_the_exact_optimum_by_responses(family, numbers, path, by_responses):
    for number in numbers:
        stated = draw(family, 1, number)
        found = certified(to_pyomo(stated), path, Nothing(), **EXACTLY)
        assert_exact(found, stated.leader.sign, optimum(stated).value)


def test_followers_in_a_game(path):
    for number in range(4):
        stated = games.linear_game(random.Random(number))
        found = certified(to_pyomo(stated), path, **EXACTLY)
        assert_exact(found, stated.leader.sign, optimum(stated).value)


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 60), marks=pytest.mark.slow)])
def test_every_status_against_enumeration(seeds, path):
    statuses = set()
    for seed in seeds:
        status, objective = oracle.optimum(problem := oracle.tiny(seed))
        found = certified(problem, path, Nothing() if seed % 2 else "auto")
        assert (found.status, found.objective) == (status, pytest.approx(objective))
        statuses.add(status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("family", ["bigm", "idle", "units", "network"])
def test_the_public_badly_scaled_families(family, path):
    trust = runpy.run_path(str(SHARED / "trust" / "false_claims.py"))
    for number in range(8):
        case = trust["draw"](family, 0, number)
        found = certified(trust["to_pyomo"](case)[0], path, **EXACTLY)
        assert_exact(found, 1, trust["optimum"](case))
