"""The random linear problems of Bard and Moore (1990) and of Júdice and Faustino (1992).

All rows are the follower's, and their region is nonempty and bounded, so an optimum exists.
"""

from __future__ import annotations  # The command reads the annotations as text.

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp.errors import require_choice, require_share, require_whole
from bilevel_milp.generate import common
from bilevel_milp.generate.polytope import Polytope, nonzero_integers
from bilevel_milp.problem import Objective, Problem, Rows

FAMILIES = ("conflicting", "nonconflicting", "hansen")


def bard_moore(
    n_leader: int = 30,
    n_follower: int = 20,
    n_rows: int | None = None,
    *,
    seed: int = 0,
    density: float = 0.4,
    integer_share: float = 0.0,
    quadratic: bool = False,
    max_coefficient: int = 45,
    max_cost: int = 20,
    max_rhs: int = 50,
) -> Problem:
    """A problem of Bard and Moore (1990), section 4. Both players maximise, over `x, y >= 0`.

    `n_rows` defaults to 0.4 times the number of variables, and 30% of the rows are `>=`.
    Coefficients lie in `[-max_coefficient / 3, max_coefficient]`, costs in
    `[-max_cost, max_cost]` and right-hand sides in `[0, max_rhs]`; all are integers.
    `integer_share` of the leader's variables are integer. `quadratic` adds
    `x'Q1 y + y'Q2 y / 2`, concave in `y`, to the follower's objective and changes nothing else.
    """
    require_whole(1, n_leader=n_leader, n_follower=n_follower)
    size = n_leader + n_follower
    n_rows = round(0.4 * size) if n_rows is None else n_rows
    require_whole(
        1, n_rows=n_rows, max_coefficient=max_coefficient, max_cost=max_cost, max_rhs=max_rhs
    )
    require_share(density=density, integer_share=integer_share)
    random = common.stream(seed)

    polytope = Polytope(density, max_coefficient=max_coefficient, max_rhs=max_rhs)
    columns = common.columns(n_leader, n_follower, 0.0, round(integer_share * n_leader))
    rows = polytope.draw(random, n_rows, columns)
    leader_cost, follower_cost = nonzero_integers(random, -max_cost, max_cost, (2, size))
    follower_cost[:n_leader] = 0
    hessian = _convex_in_y(random, polytope, n_leader, n_follower) if quadratic else None
    return Problem(
        columns,
        rows,
        Objective("objective", leader_cost, maximize=True),
        (Objective("follower", follower_cost, maximize=True, hessian=hessian),),
        name=f"bard_moore_{n_leader}_{n_follower}_{n_rows}_seed{seed}",
    )


def judice_faustino(
    n_leader: int = 50,
    n_follower: int = 30,
    n_rows: int | None = None,
    *,
    seed: int = 0,
    family: str = "conflicting",
    density: float | None = None,
) -> Problem:
    """A sparse problem of Júdice and Faustino (1992), section 5, with rows `A1 y + A2 x >= b`.

    Both players minimise, over `x, y >= 0`. `n_rows` defaults to `n_follower`. `family` is

    - "nonconflicting" (their TPN): every cost is positive;
    - "conflicting" (their TPG): the same, but half of the follower's costs are negated;
    - "hansen": their other set, after Hansen, Jaumard and Savard, with costs of either sign.

    `density` defaults to five nonzeros a column, and to 0.17 for "hansen". The paper gives no
    ranges for the data, so they are those of `bard_moore`.
    """
    n_rows = n_follower if n_rows is None else n_rows
    require_whole(1, n_leader=n_leader, n_follower=n_follower, n_rows=n_rows)
    require_choice("family", family, FAMILIES)
    hansen = family == "hansen"
    if density is None:
        density = 0.17 if hansen else min(5 / n_rows, 1.0)
    require_share(density=density)
    random = common.stream(seed)

    columns = common.columns(n_leader, n_follower, 0.0)
    # With positive costs only the >= rows keep the players from zero, so there are more of them.
    rows = Polytope(density, at_least_share=0.3 if hansen else 0.5).draw(random, n_rows, columns)
    lowest = -20 if hansen else 0
    leader_cost, follower_cost = nonzero_integers(random, lowest, 20, (2, len(columns)))
    follower_cost[:n_leader] = 0
    if family == "conflicting":
        follower_cost[n_leader + random.permutation(n_follower)[::2]] *= -1
    return Problem(
        columns,
        _all_at_least(rows),
        Objective("objective", leader_cost),
        (Objective("follower", follower_cost),),
        name=f"judice_faustino_{family}_{n_leader}_{n_follower}_{n_rows}_seed{seed}",
    )


def _convex_in_y(
    random: common.Random, polytope: Polytope, n_leader: int, n_follower: int
) -> sparse.csr_array:
    """The Hessian of `-(x'Q1 y + y'Q2 y / 2)`. A dominant diagonal makes `Q2` negative definite."""
    q1 = polytope.coefficients(random, (n_leader, n_follower))
    triangle = np.tril(polytope.coefficients(random, (n_follower, n_follower)), -1)
    q2 = triangle + triangle.T
    q2 -= np.diag(np.abs(q2).sum(axis=1) + 1)
    return sparse.csr_array(-np.block([[np.zeros((n_leader, n_leader)), q1], [q1.T, q2]]))


def _all_at_least(rows: Rows) -> Rows:
    flipped = np.isfinite(rows.upper)
    return replace(
        rows,
        matrix=sparse.diags_array(np.where(flipped, -1.0, 1.0)) @ rows.matrix,
        lower=np.where(flipped, 0.0 - rows.upper, rows.lower),
        upper=np.full(len(rows), np.inf),
    )
