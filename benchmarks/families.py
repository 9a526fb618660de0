"""The benchmark's problems, by family."""

from __future__ import annotations

import runpy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

import bilevel_milp as bm
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows

ROOT = Path(__file__).resolve().parents[1]
PINEDA = ROOT.parent / "shared" / "instances" / "pineda"


def packing(size: int, seed: int) -> Problem:
    """`size` boxed variables for each player, who share as many dense packing rows."""
    random = np.random.default_rng(seed)
    matrix = random.integers(0, 51, (size, 2 * size))
    capacity = np.round(random.uniform(0.2, 0.4, size) * 10 * matrix.sum(axis=1))
    owner = np.repeat([LEADER, 0], size)
    names = [f"{kind}{j}" for kind in "xy" for j in range(size)]
    return Problem(
        Columns(names, np.zeros(2 * size), np.full(2 * size, 10), np.zeros(2 * size), owner),
        Rows([f"r{i}" for i in range(size)], matrix, np.full(size, -np.inf), capacity, [0] * size),
        Objective("objective", random.integers(-50, 51, 2 * size)),
        (Objective("follower", -random.integers(1, 51, 2 * size) * (owner == 0), maximize=True),),
        name=f"packing_{size}_seed{seed}",
    )


def interdiction(items: int, seed: int) -> Problem:
    """The leader removes items, within a budget, from a follower's continuous knapsack."""
    random = np.random.default_rng(seed)
    profit, weight, price = random.integers(1, 101, (3, items))
    none, each = np.zeros(items), sparse.eye_array(items)
    matrix = sparse.vstack([[[*price, *none]], [[*none, *weight]], sparse.hstack([each, each])])
    upper = [price.sum() // 4, weight.sum() // 3, *np.ones(items)]
    owner = np.repeat([LEADER, 0], items)
    names = [f"{kind}{j}" for kind in "xy" for j in range(items)]
    rows = ["budget", "capacity", *(f"removed{j}" for j in range(items))]
    return Problem(
        Columns(names, np.zeros(2 * items), np.ones(2 * items), owner == LEADER, owner),
        Rows(rows, matrix, np.full(items + 2, -np.inf), upper, [LEADER] + [0] * (items + 1)),
        Objective("objective", [*none, *profit]),
        (Objective("follower", [*none, *-profit], maximize=True),),
        name=f"interdiction_{items}_seed{seed}",
    )


def pineda(pattern: str) -> Iterator[Problem]:
    """Pineda, Bylling and Morales's instances; none if the public files are absent."""
    return map(bm.read, sorted(PINEDA.glob(f"pineda_{pattern}*.mps.gz")))


def example(name: str, **arguments: float) -> Problem:
    """One of the models in models/."""
    model = runpy.run_path(str(ROOT / "models" / f"{name}.py"))["build"](**arguments)
    label = "_".join([name, *(f"{key}{value}" for key, value in arguments.items())])
    return replace(Problem.from_pyomo(model), name=label)


def _bard_moore(sizes: Iterable[tuple[int, int, int]], seeds: range, share: float) -> list[Problem]:
    draw = bm.generate.bard_moore
    return [draw(*size, seed=seed, integer_share=share) for size in sizes for seed in seeds]


LINEAR: dict[str, Callable[[range], Iterable[Problem]]] = {
    "bard_moore": lambda seeds: _bard_moore(
        [(60, 40, 40), (130, 70, 80), (350, 150, 150)], seeds, 0.0
    ),
    "bard_moore_integer": lambda seeds: _bard_moore([(50, 50, 40), (140, 60, 80)], seeds, 0.5),
    "judice_faustino": lambda seeds: [
        bm.generate.judice_faustino(*size, seed=seed, family=family)
        for family, size in (("nonconflicting", (250, 150)), ("conflicting", (250, 150)))
        for seed in seeds
    ],
    "packing": lambda seeds: [packing(size, seed) for size in (30, 50) for seed in seeds],
    "interdiction": lambda seeds: [interdiction(n, seed) for n in (40, 80) for seed in seeds],
    "pineda": lambda seeds: pineda("n50_*_sc0"),
    "pineda_badly_scaled": lambda seeds: pineda("n50_*_sc1"),
}

QUADRATIC: dict[str, Callable[[range], Iterable[Problem]]] = {
    "calamai_vicente": lambda seeds: [
        bm.generate.calamai_vicente(size, size, seed=seed, density=density)
        for size, density in ((10, 1.0), (20, 0.3))
        for seed in seeds
    ],
    "bard_moore_quadratic": lambda seeds: [
        bm.generate.bard_moore(*size, seed=seed, quadratic=True)
        for size in ((30, 20), (60, 40))
        for seed in seeds
    ],
    "bidding": lambda seeds: [
        example("bidding", **size, seed=seed)
        for size in ({"nodes": 4}, {"nodes": 8}, {"hours": 8, "energy": 360})
        for seed in seeds
    ],
    "tolls": lambda seeds: [
        example("tolls", side=side, pairs=pairs, seed=seed)
        for side, pairs in ((5, 12), (6, 10), (6, 15))
        for seed in seeds
    ],
}
