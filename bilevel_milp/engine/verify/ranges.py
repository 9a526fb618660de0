"""The range of scaled data in which a MIP solver's bound, or its "infeasible", counts as proof.

Such a solver gives no evidence, and judges rows and integers by fixed tolerances. Outside this
range those tolerances decide answers: a binary at 1e-8, times 1e9, is not zero.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.program import Program


def outside_range(program: Program, largest: float = tolerances.TRUSTED_BIG_M) -> str:
    """The kind of number that is out of range, in words; empty if none is."""
    matrix, costs = program.matrix, program.cost
    if program.hessian is not None:
        costs = np.concatenate([costs, program.hessian.diagonal()])
    bounds = np.abs([program.lower, program.upper])
    bounds[(bounds <= tolerances.NEGLIGIBLE) | (bounds == np.inf)] = 0.0
    # In a row with integers, a small limit is what is left of a large one, as in `M * (1 - z)`.
    continuous = np.concatenate([~program.integer, abs(matrix) @ program.integer == 0])
    for kind, numbers, smallest, most in (
        ("a coefficient", matrix.data, 0.0, largest),
        ("a coefficient", matrix.data[~program.integer[matrix.indices]], 1 / largest, largest),
        ("a bound or right-hand side", bounds, 0.0, 10 * largest),
        ("a bound or right-hand side", bounds[:, continuous], 10 / largest, np.inf),
        ("a cost", costs, 1 / tolerances.TRUSTED_BIG_M, np.inf),
    ):
        if _any_beyond(numbers, smallest, most):
            return f"{kind} of too extreme a size"
    return ""


def is_well_scaled(program: Program) -> bool:
    """Whether the coefficients are such that a small number in a tableau is only rounding."""
    return not _any_beyond(
        program.matrix.data, 0.1 / tolerances.TRUSTED_BIG_M, tolerances.TRUSTED_BIG_M
    )


def _any_beyond(numbers: Floats, smallest: float, largest: float) -> bool:
    sizes = np.abs(numbers[numbers != 0])
    return bool(((sizes < smallest) | (sizes > largest)).any())
