"""The book's three studies, against its tables and against methods that use no KKT conditions."""

import itertools
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.support import ROOT, example

HIGHWAY, BIOFUEL = (
    runpy.run_path(str(ROOT / "models" / f"{n}.py")) for n in ("highway", "biofuel")
)


def test_the_highway_has_the_published_size_and_trips():
    problem, network = bm.Problem.from_pyomo(example("highway")), HIGHWAY["network"]()
    assert np.bincount(problem.columns.owner + 1).tolist() == [112, 2571]
    assert (problem.rows.owner == 0).sum() == 820
    assert (len(network.places), len(network.trips), len(network.routes)) == (58, 120, 2095)
    assert sum(network.trips.values()) == 16_798
    totals = [sum(n for (i, _), n in network.trips.items() if i == k) for k in (0, 1, 7, 8)]
    assert totals == [8942, 454, 4280, 754]


def test_the_chords_leave_the_optimum_as_it_is():
    plain, cut = (bm.solve(example("highway", regions=3, chords=c)) for c in (False, True))
    assert plain.status == cut.status == "optimal"
    assert cut.objective == pytest.approx(plain.objective, rel=2e-6)


def test_the_works_cost_what_their_pieces_say():
    model, links = example("highway", regions=6), HIGHWAY["network"](6).links
    assert bm.solve(model).status == "optimal"
    works = 0.0
    for link, added in zip(links, model.added.values(), strict=True):
        knots = [0, *link.breakpoints, link.most_added]
        works += np.interp(added.value, knots, np.cumsum([0, *(np.diff(knots) * link.slopes)]))
    assert works > 0 and pyo.value(model.works) == pytest.approx(works)


@pytest.mark.parametrize(
    ("ethanol", "ester", "published"),
    [
        (330, 230, [511, 581, 140, 873, 841]),
        (0, 125, [0, 0, 0, 400.5, 347.8]),
        (0, 117, [0, 0, 0, 365, 310]),
    ],
)
def test_the_published_prices(ethanol, ester, published):
    credit, crops = {"ethanol": ethanol, "ester": ester}, BIOFUEL["FUEL_CROPS"]
    prices = [max(BIOFUEL["price"](crop, credit[crops[crop][0]]), 0) for crop in crops]
    assert prices == pytest.approx(published, abs=0.5)


def test_no_farm_grows_fuel_at_the_least_credits():
    for farm in BIOFUEL["invent"](393):
        for crop, tonnes in farm.yields.items():
            least = BIOFUEL["CREDITS"][BIOFUEL["FUEL_CROPS"][crop][0]][0]
            assert 0 <= BIOFUEL["price"](crop, least) * tonnes < farm.costs[crop]


def test_the_exact_credits_are_no_dearer_than_the_grid():
    model = example("biofuel", farms=20)
    result, grid = bm.solve(model), min(BIOFUEL["grid_search"](model).values())
    assert result.status == "optimal"
    assert result.objective <= grid < np.inf


def test_lower_prices_can_only_save_money():
    pytest.importorskip("pyscipopt")
    free, tied = (bm.solve(example("biofuel", farms=3, prices_at_limit=p)) for p in (False, True))
    assert free.status == tied.status == "optimal" and "scip" in free.method
    assert free.objective <= tied.objective * (1 + 1e-6)


def test_the_selfish_reply_to_the_cooperative_motor_plan():
    """Tables 11.5 and 11.6, recomputed from the rounded plan. They need no closing stock."""
    model, plan = example("motors"), list(itertools.product((1, 2), (1, 2, 3, 4)))
    made = (89.5, 59.7, 30.0, 70.5, 370.2, 443.1, 0, 53.2)
    spent = (0, 1500, 0, 1500, 0, 1500, 1016.6, 483.4)
    for key, amount, dollars in zip(plan, made, spent, strict=True):
        model.production[key].fix(amount)
        model.advertising[key].fix(dollars)
    assert bm.solve(model).follower_objectives["customer"] == pytest.approx(56_144, abs=1)
    model.customer.stock[:, 4].fix(0)
    result = bm.solve(model)
    assert result.follower_objectives["customer"] == pytest.approx(162_701, abs=1)
    assert result.objective == pytest.approx(52_811, abs=1)
