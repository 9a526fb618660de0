"""Tax credits for biofuel crops: Bard (1998), chapter 12.

The French government wants a share of the set-aside land under fuel crops, at least cost. It grants
a credit on each hectolitre of ethanol and of ester, industry turns that into a price for each crop,
and farmers plant what pays best. Money is in francs, and land in hectares.

The industry's figures and the policy's are the published ones. THE FARMS ARE INVENTED, as the book
does not give them; their margins lie around its few samples. A fuel crop's subsidy is taken to be
the fallow payment, unless it forfeits that.

As in the book's computations, each price is the most that industry can pay. The credits start where
every price is at least zero, which loses nothing: no invented farm grows a fuel crop for so little.
The government's outlay, credit times volume, is then what the farmers earn from the credits. So
their optimality conditions make it linear, and HiGHS can solve the model. With
`prices_at_limit=False` a price may be lower, as in the book's displayed model. That needs SCIP.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel_milp as bm

# By crop: its fuel, hectolitres a tonne, and conversion cost and co-product revenue a hectolitre.
FUEL_CROPS = {
    "wheat": ("ethanol", 3.5, 207, 83),
    "corn": ("ethanol", 3.8, 207, 90),
    "sugar_beet": ("ethanol", 1.0, 130, 0),
    "rapeseed": ("ester", 4.5, 168, 120),
    "sunflower": ("ester", 4.7, 168, 105),
}
MARKET_PRICE, REQUIRED_PROFIT = {"ethanol": 60, "ester": 72}, {"ethanol": 120, "ester": 60}
CREDITS = {"ethanol": (190, 330), "ester": (51, 230)}
ETHANOL_LIMIT, STUDY_FARMS = 3e6, 393  # The limit shrinks with the number of farms.
SET_ASIDE, TARGET, FALLOW_PAYMENT = 0.15, 0.20, 1600
FORFEITS_PAYMENT = {"sugar_beet"}
ROTATION = {
    "wheat": (0.476, {"wheat"}),
    "oil_crops": (0.4345, {"rapeseed", "sunflower", "peas"}),
}

# Invented, by crop: the share of farms that can grow it, and its typical margin as food...
FOOD = {
    "wheat": (1.0, 4800),
    "barley": (0.9, 4200),
    "corn": (0.5, 3500),
    "sugar_beet": (0.5, 9000),
    "rapeseed": (0.8, 4100),
    "sunflower": (0.5, 3900),
    "peas": (0.7, 5600),
}
# ...and its typical yield in tonnes and growing cost as fuel.
GROWING = {
    "wheat": (7.5, 3300),
    "corn": (8.0, 4100),
    "sugar_beet": (65.0, 6400),
    "rapeseed": (3.3, 1500),
    "sunflower": (2.8, 1350),
}


class Farm(NamedTuple):
    land: float  # Scaled up to the part of the region that the farm stands for.
    beet_land: float
    margins: dict[str, float]
    yields: dict[str, float]
    costs: dict[str, float]


def price(crop: str, credit: Any) -> Any:
    """The most that industry can pay for a tonne, given the credit on the crop's fuel."""
    fuel, hectolitres, conversion, coproducts = FUEL_CROPS[crop]
    margin = MARKET_PRICE[fuel] - conversion - REQUIRED_PROFIT[fuel] + coproducts
    return hectolitres * (credit + margin)


def invent(farms: int, seed: int = 0) -> list[Farm]:
    random, invented = np.random.default_rng(seed), []

    def near(typical: float, spread: float = 0.15) -> float:
        return typical * random.uniform(1 - spread, 1 + spread)

    for _ in range(farms):
        land = near(1000, 0.6)
        margins = {c: near(m, 0.3) for c, (share, m) in FOOD.items() if random.random() < share}
        yields = {crop: near(GROWING[crop][0]) for crop in GROWING if crop in margins}
        costs = {crop: near(GROWING[crop][1]) for crop in yields}
        invented.append(Farm(land, near(0.15 * land, 0.5), margins, yields, costs))
    return invented


def build(farms: int = 30, seed: int = 0, prices_at_limit: bool = True) -> pyo.ConcreteModel:
    data = invent(farms, seed)
    m = pyo.ConcreteModel("biofuel")
    m.credit = pyo.Var(list(CREDITS), bounds=CREDITS)
    limits = {crop: price(crop, m.credit[fuel]) for crop, (fuel, *_) in FUEL_CROPS.items()}
    if prices_at_limit:
        m.price = pyo.Expression(list(limits), initialize=limits)
    else:
        m.price = pyo.Var(list(limits), within=pyo.NonNegativeReals)
        m.margin = pyo.Constraint(list(limits), rule=lambda m, crop: m.price[crop] <= limits[crop])

    def plant(b: Any, f: int) -> None:
        farm = data[f]
        b.food = pyo.Var(list(farm.margins), within=pyo.NonNegativeReals)
        b.fuel = pyo.Var(list(farm.yields), within=pyo.NonNegativeReals)
        b.fallow = pyo.Var(within=pyo.NonNegativeReals)
        aside = sum(b.fuel.values()) + b.fallow
        b.arable = pyo.Constraint(expr=sum(b.food.values()) + aside <= farm.land)
        b.set_aside = pyo.Constraint(expr=aside == SET_ASIDE * farm.land)
        if "sugar_beet" in farm.margins:
            b.quota = pyo.Constraint(expr=b.food["sugar_beet"] <= farm.beet_land)
        b.rotation = pyo.Constraint(list(ROTATION))
        for rule, (share, crops) in ROTATION.items():
            if areas := [use[crop] for use in (b.food, b.fuel) for crop in use if crop in crops]:
                b.rotation[rule] = sum(areas) <= share * farm.land
        subsidy = {crop: FALLOW_PAYMENT * (crop not in FORFEITS_PAYMENT) for crop in b.fuel}
        b.profit = pyo.Expression(
            expr=sum(farm.margins[crop] * b.food[crop] for crop in b.food)
            + sum(
                (m.price[crop] * farm.yields[crop] + subsidy[crop] - farm.costs[crop]) * area
                for crop, area in b.fuel.items()
            )
            + FALLOW_PAYMENT * b.fallow
        )

    m.farmers = bm.Follower()
    m.farmers.farm = pyo.Block(range(farms), rule=plant)
    m.farmers.profit = pyo.Objective(expr=sum(m.farmers.farm[:].profit), sense=pyo.maximize)

    fields = [(f, crop, b.fuel[crop]) for f, b in m.farmers.farm.items() for crop in b.fuel]
    m.volume = pyo.Expression(
        list(CREDITS),
        rule=lambda m, fuel: sum(
            FUEL_CROPS[crop][1] * data[f].yields[crop] * area
            for f, crop, area in fields
            if FUEL_CROPS[crop][0] == fuel
        ),
    )
    m.land_target = pyo.Constraint(
        expr=sum(area for _, _, area in fields)
        >= TARGET * SET_ASIDE * sum(farm.land for farm in data)
    )
    m.plant_capacity = pyo.Constraint(
        expr=m.volume["ethanol"] <= ETHANOL_LIMIT * farms / STUDY_FARMS
    )
    m.cost = pyo.Objective(
        expr=sum(m.credit[fuel] * m.volume[fuel] for fuel in CREDITS)
        - FALLOW_PAYMENT * sum(area for _, crop, area in fields if crop in FORFEITS_PAYMENT)
    )
    return m


def grid_search(model: pyo.ConcreteModel) -> dict[tuple[int, ...], float]:
    """The book's method: the cost at each pair of credits it tries, infinite where infeasible.

    Steps of 25 are refined to 5 and then 1, around the 1st, 11th and 21st cheapest points.
    """
    problem = bm.Problem.from_pyomo(model)
    columns, rows, (farmers,) = problem.columns, problem.rows, problem.followers
    credits = [columns.names.index(credit.name) for credit in model.credit.values()]
    theirs, (least, most) = rows.owner == 0, np.transpose(list(CREDITS.values()))
    land = LinearConstraint(rows.matrix[theirs], rows.lower[theirs], rows.upper[theirs])

    @cache
    def cost(pair: tuple[int, ...]) -> float:
        lower, upper = columns.lower.copy(), columns.upper.copy()
        lower[credits] = upper[credits] = pair
        margins = farmers.cost + farmers.hessian @ lower
        plan = milp(margins, constraints=land, bounds=Bounds(lower, upper)).x
        values = rows.matrix @ plan
        met = ((rows.lower <= values) & (values <= rows.upper))[~theirs].all()
        return problem.leader.at(plan) if met else np.inf

    tried, centres = {}, [(0, 0)]
    for step, reach in ((25, 350), (5, 25), (1, 5)):
        moves = list(product(range(-reach, reach + 1, step), repeat=2))
        pairs = {tuple(p) for c in centres for p in np.clip(np.add(c, moves), least, most).tolist()}
        tried |= {pair: cost(pair) for pair in sorted(pairs)}
        centres = sorted((p for p in sorted(pairs) if cost(p) < np.inf), key=cost)[:30:10]
    return tried


if __name__ == "__main__":
    print(bm.solve(build()))
