"""The quadratic problems of Calamai and Vicente (1994), whose minima are known by construction.

Each pair `(x_k, y_k)` is a problem of its own, with one parameter `rho_k >= 1`:

    leader    min ((x - 1)^2 + y^2) / 2
    follower  min y^2 / 2 - x y    subject to  x - y <= 1,  1 <= x + y <= rho

Its local minima are `(1/2, 1/2)`, of value 1/4, unless `rho = 1`, and `(rho + 1, rho - 1) / 2`, of
value `((rho - 1) / 2)^2`. A change of variables then hides that the pairs are separate.
"""

from __future__ import annotations  # The command reads the annotations as text.

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.errors import OptionError, require_choice, require_share, require_whole
from bilevel_milp.generate import common
from bilevel_milp.problem import LEADER, Objective, Problem, Rows

CONSTRAINTS = ("full", "reduced", "strip", "quarter")

Row = tuple[str, dict[int, float], float, float, int]
"""A name, coefficients by column, a lower and an upper bound, and an owner."""


@dataclass(frozen=True, eq=False, repr=False)
class ConstructedProblem(Problem):
    """A `Problem` with one global minimiser by column, and the counts of its minima.

    `local_minima` counts those that are not global, as the paper does.
    """

    known_point: tuple[float, ...] = ()
    global_minima: int = 1
    local_minima: int = 0


def calamai_vicente(
    n_leader: int = 4,
    n_follower: int = 4,
    *,
    seed: int = 0,
    cases: Sequence[int] | None = None,
    rho: Sequence[float] | None = None,
    constraints: str = "full",
    equalities: int = 0,
    shift: float = 0.0,
    bounded: bool = False,
    condition: float = 10.0,
    density: float = 1.0,
    householder: Sequence[float] | None = None,
    diagonal: Sequence[float] | None = None,
) -> ConstructedProblem:
    """A problem of Calamai and Vicente (1994), with `min(n_leader, n_follower)` pairs.

    `cases` is their `(m1, m2, m3, m4)`: how many pairs have `rho = 1`, `1 < rho < 2`, `rho = 2`
    and `rho > 2`. Or give `rho` itself. Pairs that are left over have no rows. By default every
    pair is of the second or fourth case.

    `constraints` (section 6.1), `equalities` (how many of section 6.2), `shift` (section 6.3) and
    `bounded` (leader's rows that bound `x`) change the form, but neither the value nor the counts.

    The variables are transformed by `H D H` (section 7). `condition` is that of the diagonal `D`;
    1 leaves the problem separable. `density` is the share of nonzeros in the vectors of the
    reflections `H`. `householder` and `diagonal`, one number a variable, replace these draws.
    """
    require_whole(1, n_leader=n_leader, n_follower=n_follower)
    require_whole(0, equalities=equalities)
    require_share(density=density)
    require_choice("constraints", constraints, CONSTRAINTS)
    random = common.stream(seed)
    size, n_pairs = n_leader + n_follower, min(n_leader, n_follower)
    rhos = _rhos(random, n_pairs, cases, rho)
    x, y = np.arange(n_pairs), n_leader + np.arange(n_pairs)

    rows = _inequalities(rhos, n_leader, constraints)
    rows += _equalities(rhos, n_leader, n_follower, equalities)
    if bounded:
        top = rhos.max(initial=1.0) + 1
        rows += [(f"box{k + 1}", {k: 1.0}, 0.0, top, LEADER) for k in range(n_leader)]
    names, terms, lower, upper, owner = zip(*rows, strict=True) if rows else [()] * 5
    matrix = sparse.dok_array((len(rows), size))
    for i, coefficients in enumerate(terms):
        matrix[i, list(coefficients)] = list(coefficients.values())

    follower_hessian = sparse.diags_array(np.repeat([0.0, 1.0], [n_leader, n_follower])).tolil()
    follower_hessian[x, y] = follower_hessian[y, x] = -1.0
    target = np.repeat([1.0, 0.0], [n_leader, n_follower])
    best = target.copy()
    best[x] = best[y] = 0.5
    near = np.flatnonzero(rhos < 2)
    best[x[near]], best[y[near]] = (rhos[near] + 1) / 2, (rhos[near] - 1) / 2

    # All of the above is in the variables `change @ z - origin`.
    origin = np.zeros(size)
    origin[x] = _numbers("shift", [shift], 1)
    reflection = _reflection(random, (n_leader, n_follower), density, householder)
    stretch = _stretch(random, size, condition, diagonal)
    change = _tidy(reflection @ sparse.diags_array(stretch) @ reflection)
    moved, centre = matrix @ origin, target + origin
    n_global = 2 ** int(np.sum(rhos == 2))
    return ConstructedProblem(
        common.columns(n_leader, n_follower, -np.inf),
        Rows(names, _tidy(matrix @ change), lower + moved, upper + moved, np.array(owner)),
        Objective(
            "objective",
            -change @ centre,
            float(centre @ centre) / 2,
            hessian=_congruent(sparse.eye_array(size), change),
        ),
        (
            Objective(
                "follower",
                -change @ (follower_hessian @ origin),
                hessian=_congruent(follower_hessian, change),
            ),
        ),
        name=f"calamai_vicente_{n_leader}_{n_follower}_seed{seed}",
        known_objective=float(np.sum((best - target) ** 2)) / 2,
        known_point=tuple((reflection @ (reflection @ (best + origin) / stretch)).tolist()),
        global_minima=n_global,
        local_minima=2 ** int(np.sum(rhos > 1)) - n_global,
    )


def _rhos(
    random: common.Random, n_pairs: int, cases: Sequence[int] | None, rho: Sequence[float] | None
) -> Floats:
    if cases is not None and rho is not None:
        raise OptionError("Give cases or rho, not both: rho decides each pair's case.")
    if rho is None:
        cases = (0, n_pairs - n_pairs // 2, 0, n_pairs // 2) if cases is None else cases
        if np.shape(cases) != (4,):
            raise OptionError(f"cases must be four counts, (m1, m2, m3, m4), not {cases!r}.")
        require_whole(0, **{f"cases[{k}]": count for k, count in enumerate(cases)})
        lowest, highest = np.repeat([1, 1.1, 2, 2.1], cases), np.repeat([1, 1.9, 2, 4], cases)
        rhos = np.round(random.uniform(lowest, highest), 3)
    else:
        rhos = _numbers("rho", rho, np.size(rho))
    if (rhos < 1).any():
        raise OptionError(f"Every rho must be 1 or more, not {rhos.min():g}.")
    if len(rhos) > n_pairs:
        raise OptionError(
            f"{'cases' if rho is None else 'rho'} describes {len(rhos)} pairs, "
            f"but min(n_leader, n_follower) is {n_pairs}. Ask for more variables."
        )
    return rhos


def _inequalities(rhos: Floats, n_leader: int, constraints: str) -> list[Row]:
    """Where `rho = 1`, "reduced" keeps `x + y <= 1`.

    The paper keeps `x + y >= 1` there, which would move that pair's minimum from 0 to 1/4.
    """
    rows: list[Row] = []
    for x, rho in enumerate(rhos):
        y, cap_only = n_leader + x, constraints == "reduced" and rho == 1
        if constraints != "strip" and not cap_only:
            rows.append((f"side{x + 1}", {x: 1, y: -1}, -np.inf, 1, common.FOLLOWER))
        rows.append((f"cap{x + 1}", {x: 1, y: 1}, -np.inf, rho, common.FOLLOWER))
        if constraints != "quarter" and not cap_only:
            rows.append((f"floor{x + 1}", {x: 1, y: 1}, 1, np.inf, common.FOLLOWER))
    return rows


def _equalities(rhos: Floats, n_leader: int, n_follower: int, count: int) -> list[Row]:
    """Rows `z_i - z_j = value` that hold at every minimum. No variable is in two of them."""
    n_pairs = min(n_leader, n_follower)
    possible = [
        *((i, i + 1, 0) for i in range(n_pairs, n_leader - 1, 2)),
        *((n_leader + i, n_leader + i + 1, 0) for i in range(n_pairs, n_follower - 1, 2)),
        *((i, n_leader + i, 1) for i, rho in enumerate(rhos) if rho == 1),
        *((i, n_leader + i, 0) for i in range(len(rhos), n_pairs)),
    ]
    if count > len(possible):
        raise OptionError(
            f"equalities can be at most {len(possible)} here, not {count}. Each takes two unpaired "
            "variables, a pair with rho = 1, or a pair without rows."
        )
    return [
        (f"equal{k + 1}", {i: 1, j: -1}, value, value, common.FOLLOWER)
        for k, (i, j, value) in enumerate(possible[:count])
    ]


def _reflection(
    random: common.Random, sizes: tuple[int, int], density: float, given: Sequence[float] | None
) -> sparse.csr_array:
    """One Householder matrix for the leader's variables and one for the follower's."""
    if given is None:
        vectors = [
            random.normal(size=n) * (random.permutation(n) < max(round(density * n), 1))
            for n in sizes
        ]
    else:
        vectors = np.split(_numbers("householder", given, sum(sizes)), sizes[:1])
    if not all(vector.any() for vector in vectors):
        raise OptionError("householder needs a nonzero for the leader and one for the follower.")
    units = [sparse.csr_array([vector / np.linalg.norm(vector)]) for vector in vectors]
    return sparse.block_diag([sparse.eye_array(v.shape[1]) - 2 * v.T @ v for v in units], "csr")


def _stretch(
    random: common.Random, size: int, condition: float, given: Sequence[float] | None
) -> Floats:
    if given is not None:
        stretch = _numbers("diagonal", given, size)
        if (stretch <= 0).any():
            raise OptionError(f"diagonal must be positive, but holds {stretch.min():g}.")
        return stretch
    if _numbers("condition", [condition], 1)[0] < 1:
        raise OptionError(f"condition must be 1 or more, not {condition}.")
    return condition ** random.permutation(np.append([0.0, 1.0], random.random_sample(size - 2)))


def _numbers(name: str, values: Any, count: int) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise OptionError(f"{name} takes {count} finite number(s), not {values!r}.")
    return numbers


def _congruent(hessian: sparse.sparray, change: sparse.csr_array) -> sparse.csr_array:
    product = change @ hessian @ change
    return _tidy((product + product.T) / 2)


def _tidy(values: sparse.sparray) -> sparse.csr_array:
    """Drop what is left of terms that cancel: entries that are nothing beside row and column."""
    matrix = sparse.coo_array(values)
    if matrix.nnz:
        sizes = abs(matrix)
        by_row, by_column = (sizes.max(axis=axis).toarray() for axis in (1, 0))
        beside = np.minimum(by_row[matrix.row], by_column[matrix.col])
        matrix.data[np.abs(matrix.data) < tolerances.NEGLIGIBLE * beside] = 0
    return sparse.csr_array(matrix)
