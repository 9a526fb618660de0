"""Could the LPs see every term of the leader's objective? If not, their bound is no proof."""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.errors import listing
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling
from bilevel_milp.reformulation.single_level import rewritten

_MARGIN = 100.0  # How much further than its present value, or its unit, a variable might move.


def overlooked(problem: Problem, point: Floats, allowed_gap: float) -> list[str]:
    """The variables whose scaled costs are lost in the tolerances, if they could matter."""
    program = rewritten(problem)
    if program is None or isinstance(program, str):
        program, scaling = relaxation(problem), relaxed_scaling(problem)
    else:
        scaling = Scaling.of(program)
    lost = unseen_costs(program, scaling, point, allowed_gap)
    return [problem.columns.names[j] if j < len(point) else "a multiplier" for j in lost]


def unseen_costs(program: Program, scaling: Scaling, point: Floats, allowed_gap: float) -> Ints:
    """The same for any program, as columns. `point` has the values of the first ones."""
    costs, n = scaling.costs(program), len(point)
    lost = np.flatnonzero((costs > 0) & (costs < tolerances.VISIBLE * scaling.objective_unit))
    reach = np.ones(program.width)
    reach[:n] = np.maximum(np.abs(point) / scaling.unit[:n], 1)
    return lost if _MARGIN * costs[lost] @ reach[lost] > allowed_gap else lost[:0]


def too_small(names: list[str]) -> str:
    return f"The costs of {listing(names)} are too small beside the others to prove a bound."
