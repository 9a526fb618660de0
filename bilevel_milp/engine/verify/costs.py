"""Costs that sink below the accuracy of a QP's gradient, where the tangent's bound is no proof.

The gradient is taken at a rounded point, so a reduced cost below its accuracy counts as zero. A
scaled cost `c_j` that small can hide `c_j` times the distance that its variable could move.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.errors import listing

_MARGIN = 100.0  # How much further than its present value, or its unit, a variable might move.


def unseen_costs(program: Program, scaling: Scaling, point: Floats, allowed_gap: float) -> Ints:
    """Those columns, if they could outweigh the gap. `point` has the first columns' values."""
    if program.hessian is None:
        return np.zeros(0, dtype=int)
    costs, n = scaling.costs(program), len(point)
    lost = np.flatnonzero((costs > 0) & (costs < tolerances.VISIBLE * scaling.objective_unit))
    reach = np.ones(program.width)
    reach[:n] = np.maximum(np.abs(point) / scaling.unit[:n], 1)
    return lost if _MARGIN * costs[lost] @ reach[lost] > allowed_gap else lost[:0]


def too_small(names: list[str]) -> str:
    return f"The costs of {listing(names)} are too small beside the others to prove a bound."
