"""Costs so small beside the others that a QP's tangent, whose slopes are rounded, loses them."""

from collections.abc import Sequence

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Ints
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.errors import listing


def faint_costs(program: Program, scaling: Scaling | None = None) -> Ints:
    """Their columns. Without a `scaling`, the program is taken to be scaled."""
    scaling = scaling or Scaling(np.ones(len(program.lower)), 1.0)
    costs = scaling.costs(program) / scaling.objective_unit
    return np.flatnonzero((costs > 0) & (costs < tolerances.VISIBLE))


def too_small(program: Program, names: Sequence[str]) -> str:
    """After numerical trouble with a QP, a sentence that names such costs, if it has any."""
    faint = () if program.hessian is None else faint_costs(program, Scaling.of(program))
    which = listing(names[j] for j in faint if j < len(names))
    return which and f"The costs of {which} are too small beside the others to prove a bound."
