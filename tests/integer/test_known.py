"""Published problems, the public instances and the example models."""

import csv
import itertools
import runpy

import pytest

import bilevel_milp as bm
from bilevel_milp.methods.branch_and_cut import BranchAndCut
from tests.support import KNOWN, ROOT, SHARED, example, known, needs_shared

MOTORS = "bard1998_ch11_motors_mixed_integer"
ATTAINED = [
    name
    for name, record in KNOWN.items()
    if record.get("class") == "MILP-MILP" and record["expected"]["status"] == "optimal"
]


@pytest.mark.parametrize("name", [name for name in ATTAINED if name != MOTORS])
def test_attained_optima(name):
    result, expected = bm.solve(known(name), BranchAndCut()), KNOWN[name]["expected"]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected["objective"])
    assert result.check.unique_response is expected["unique_response"]
    assert result.constraints["dual"].isna().all()


def test_an_optimum_that_is_not_attained():
    model = known("bard1998_sec6_2_not_attained")
    result = bm.solve(model, BranchAndCut())
    assert (result.status, result.termination) == ("feasible", "completed")
    assert result.bound == pytest.approx(0.5, abs=1e-12)
    assert 0.5 + 1e-6 < model.x.value < 0.5001
    assert model.follower.y.value == 0
    assert "not to be attained" in result.message
    assert "'x'" in result.message


@pytest.mark.slow
def test_the_motor_plan():
    result = bm.solve(example("motors_mixed_integer"), BranchAndCut())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(51_187.6875)


def test_the_worst_case_of_the_motor_plan():
    record = KNOWN[MOTORS]
    values = {
        name if record["variables"][name]["level"] == "leader" else f"follower.{name}": value
        for name, value in record["expected"]["values"].items()
    }
    check = bm.check(known(MOTORS), values)
    assert (check.feasible, check.unique_response) == (True, False)
    assert check.worst_case == pytest.approx(record["expected"]["worst_case_objective"])


@pytest.mark.parametrize("budget", [0, 2, 3, 5])
def test_network_interdiction(budget):
    data = runpy.run_path(str(ROOT / "models" / "network_interdiction.py"))
    roads = data["ROADS"]

    def routes(place):
        if place == data["SINK"]:
            return [[]]
        return [[road, *rest] for road in roads if road[0] == place for rest in routes(road[1])]

    def total(chosen, k):
        return sum(roads[road][k] for road in chosen)

    timely = [route for route in routes(data["SOURCE"]) if total(route, 1) <= 12]
    best = max(
        min([data["GIVING_UP"], *(total(r, 0) for r in timely if not set(r) & set(closed))])
        for size in range(budget + 1)
        for closed in itertools.combinations(roads, size)
        if total(closed, 2) <= budget
    )
    result = bm.solve(data["build"](budget), BranchAndCut())
    assert (result.status, result.objective) == ("optimal", best)


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        "mibs/linderoth",
        "mibs/milp_4_20_10_0110",
        "mibs/K5030W02.KNP",
        "mibs/2AP05-1",
        "bilevellib/miblp_20_20_50_0110_10_2",
        "bilevellib/bmilplib_10_1",
    ],
)
def test_public_instances(name):
    folder = SHARED / "instances"
    rows = csv.DictReader((folder / "reference.csv").read_text().splitlines())
    row = next(row for row in rows if row["mps"] == f"{name}.mps")
    result = bm.solve(bm.read(folder / row["mps"], folder / row["aux"]), BranchAndCut())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(row["objective"]))
