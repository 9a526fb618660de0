"""The instances, each with its targets and what is known of its optimum."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from peers import Run

from applied_suite import learning, power, retail, roads, specialised
from applied_suite.runs import Build
from applied_suite.targets import (
    NO_WIDER_GAP,
    NO_WORSE_THAN_GRID,
    PROVED,
    Known,
    Target,
    gap_within,
    no_slower,
    proved_in,
    times_faster,
)

BY_HAND: dict[Callable[..., Any], Callable[..., Run]] = {
    power.attack: specialised.enumerate_attacks,
    roads.delay: specialised.dualise_delay,
    retail.tariff: specialised.tight_tariff,
    roads.hazmat: specialised.anneal_hazmat,
    learning.regression: specialised.grid_search,
}


@dataclass(frozen=True)
class Instance:
    """A row of the tables.

    Attributes:
        must, aim: The benchmark fails without the first, and only reports the second.
        limit: Seconds for each method.
        longer_limit: Seconds for a second solve of ours, if the first ends without a proof.
        has_kkt: The KKT system is linear as stated, which the general peers need.
        cplex_seconds: The published time for a proof, on the authors' machine.
    """

    name: str
    label: str
    build: Build
    must: Target | None = None
    aim: Target | None = None
    known: Known | None = None
    by_hand: Callable[..., Run] | None = None
    limit: float = 60
    longer_limit: float | None = None
    has_kkt: bool = True
    cplex_seconds: float = math.inf

    @property
    def is_tolls(self) -> bool:
        return self.name.startswith("tolls")


def instances(seed: int) -> Iterator[Instance]:
    yield from _attacks()
    yield from _seeded(seed)
    yield from _tolls()


def _instance(model: Callable[..., Any], sizes: tuple[Any, ...], **data: Any) -> Instance:
    words = [str(size) for size in sizes]
    return Instance(
        name="-".join([model.__name__, *words]),
        label=f"`{model.__name__}({', '.join(words)})`",
        build=partial(model, *sizes, **data),
        by_hand=partial(BY_HAND[model], *sizes, **data) if model in BY_HAND else None,
    )


def _seeded(seed: int) -> Iterator[Instance]:
    """The known values are for seed 0.

    Those of the markets are checked points of this package. The others are from the hand-written
    methods.
    """

    def reached(value: float) -> Known:
        return Known(value, optimal=False, rounding=0.5)

    for model, sizes, must, aim, known in (
        (power.bidding, (24, 6), proved_in(3), proved_in(0.5), None),
        (power.bidding, (24, 24), gap_within(0.02), PROVED, reached(427_544)),
        (power.bidding, (118, 4), proved_in(60), proved_in(10), reached(41_654)),
        (power.investment, (24, 24), gap_within(0.01), proved_in(10), reached(2960)),
        (power.investment, (118, 12), gap_within(0.02), PROVED, None),
        (roads.delay, (10, 8), no_slower(), times_faster(5), Known(83, optimal=True)),
        (roads.delay, (20, 10), NO_WIDER_GAP, times_faster(5), None),
        (retail.tariff, (100,), gap_within(0.01), PROVED, reached(15_592)),
        (roads.hazmat, (6, 15), proved_in(10), PROVED, None),
        (roads.hazmat, (8, 25), gap_within(0.03), PROVED, Known(9182, optimal=False)),
    ):
        instance = _instance(model, sizes, seed=seed)
        yield replace(instance, must=must, aim=aim, known=known if seed == 0 else None)
    instance = _instance(learning.regression, (50, 8), seed=seed)
    yield replace(instance, must=NO_WORSE_THAN_GRID, aim=PROVED, limit=10)


def _attacks() -> Iterator[Instance]:
    """The optima are from enumeration."""
    for sizes, optimum in {(24, 2): 194, (24, 3): 309, (118, 2): 328.716}.items():
        plain = _instance(power.attack, sizes)
        for products, spelling in ((False, "big-M"), (True, "products")):
            yield replace(
                plain,
                name=f"{plain.name}-{spelling.lower()}",
                label=f"{plain.label}, {spelling}",
                build=partial(plain.build, products=products),
                must=no_slower(allowance=1),
                aim=times_faster(10),
                known=Known(optimum, optimal=True),
                has_kkt=not products,
            )


def _tolls() -> Iterator[Instance]:
    """The revenues and CPLEX's times are Bui, Gendron and Carvalho's, to six digits."""
    if not roads.TOLLS.is_dir():
        return
    with (roads.TOLLS / "reference.csv").open(encoding="utf-8", newline="") as file:
        records = list(csv.DictReader(file))
    for record in records:
        revenue, seconds = float(record["revenue"]), float(record["cplex_seconds"] or math.inf)
        instance = replace(
            _instance(roads.tolls, (record["name"],)),
            known=Known(revenue, record["proved"] == "True", rounding=5e-6 * revenue),
            cplex_seconds=seconds,
        )
        yield (
            replace(instance, must=proved_in(120), longer_limit=120) if seconds <= 20 else instance
        )
