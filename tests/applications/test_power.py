"""The market on a network and the grid attack, against brute force on SciPy's LP solver."""

import itertools
import runpy
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_milp as bm
from tests.support import ROOT

MARKET, ATTACK = (
    runpy.run_path(str(ROOT / "models" / f"{n}.py")) for n in ("nodal_market", "grid_attack")
)
STEP = 5  # In MW. The ramps and the kinks of the rivals' cost are all multiples of it.
SALES = np.arange(0, MARKET["CAPACITY"] + 1, STEP)


def incidence(lines, buses):
    return np.array([[(bus == a) - (bus == b) for bus in buses] for a, b in lines], dtype=float)


def rivals_cost(hour, sold):
    """The least cost of serving the rest of the load, with flows from distribution factors."""
    buses, (sites, capacity, cost) = MARKET["LOAD"], zip(*MARKET["RIVALS"].values(), strict=True)
    factors = np.linalg.pinv(incidence(MARKET["LINES"], buses).T)  # The susceptances are equal.
    net = np.array([sold * (bus == MARKET["HOME"]) - load[hour] for bus, load in buses.items()])
    flows = factors @ np.array([[site == bus for site in sites] for bus in buses])
    rating = np.array(list(MARKET["LINES"].values()))
    result = linprog(
        cost,
        np.vstack([flows, -flows]),
        np.concatenate([rating - factors @ net, rating + factors @ net]),
        np.ones((1, len(cost))),
        [-net.sum()],
        [(0, most) for most in capacity],
    )
    return result.fun if result.success else np.nan


@cache
def profits(hour):
    """For each sale, the profit at the highest price that clears it.

    That price is what the last MW saves the operator. No offer gives a price below zero.
    """
    price = -np.diff([rivals_cost(hour, sold) for sold in SALES]) / STEP
    assert np.nanmax(price) < MARKET["OFFER_CAP"]
    return np.append(0, np.where(price >= 0, (price - MARKET["COST"]) * SALES[1:], -np.inf))


@pytest.mark.parametrize("ramp", [0, 20, 120])
def test_the_market_against_every_schedule(ramp):
    schedules = np.indices([len(SALES)] * len(MARKET["LOAD"]["city"]))
    total = sum(profits(hour)[sales] for hour, sales in enumerate(schedules))
    best = total[(STEP * abs(np.diff(schedules, axis=0)) <= ramp).all(axis=0)].max()
    result = bm.solve(MARKET["build"](ramp))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@cache
def lost_load(opened):
    """The operator's LP on the lines that remain, in the angles, the outputs and the shed load."""
    load, lines = ATTACK["LOAD"], {k: v for k, v in ATTACK["LINES"].items() if k not in opened}
    (susceptance, rating), n = np.array(list(lines.values())).T, len(load)
    flows = susceptance[:, None] * (ends := incidence(lines, load))
    return linprog(
        np.repeat([0, 0, 1], n),
        np.pad(np.vstack([flows, -flows]), ((0, 0), (0, 2 * n))),
        np.tile(rating, 2),
        np.hstack([-ends.T @ flows, np.eye(n), np.eye(n)]),
        list(load.values()),
        [(-ATTACK["MAX_ANGLE"], ATTACK["MAX_ANGLE"])] * n
        + [(0, ATTACK["GENERATION"].get(bus, 0)) for bus in load]
        + [(0, mw) for mw in load.values()],
    ).fun


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_the_attack_against_every_set_of_lines(budget):
    attacks = (itertools.combinations(ATTACK["LINES"], size) for size in range(budget + 1))
    worst = max(map(lost_load, itertools.chain(*attacks)))
    result = bm.solve(model := ATTACK["build"](budget))
    assert (result.status, result.objective) == ("optimal", pytest.approx(worst))
    opened = tuple(line for line in ATTACK["LINES"] if model.opened[line].value > 0.5)
    assert lost_load(opened) == pytest.approx(worst)
