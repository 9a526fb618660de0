"""The range of scaled data in which a MIP solver's bound, or its "infeasible", counts as proof.

Such a solver gives no evidence, and judges rows and integers by fixed tolerances. Outside this
range those tolerances decide answers: a binary at 1e-8, times 1e9, is not zero.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.program import Program

_TABLEAU = (1e-6, 1e5)  # The coefficients with which a small number in a tableau is only rounding.


def outside_range(program: Program, widened: float = 1.0) -> str:
    """The kind of number that is out of range, in words; empty if none is.

    `widened` is a factor on the range, for measuring where it should end.
    """
    matrix, costs, largest = program.matrix, program.cost, widened * tolerances.MIP_LARGEST
    if program.hessian is not None:
        costs = np.concatenate([costs, program.hessian.diagonal()])
    bounds = np.abs([program.lower, program.upper])
    bounds[(bounds <= tolerances.NEGLIGIBLE) | (bounds == np.inf)] = 0.0
    # In a row with integers, a small limit is what is left of a large one, as in `M * (1 - z)`.
    continuous = np.concatenate([~program.integer, abs(matrix) @ program.integer == 0])
    for kind, numbers, smallest, most in (
        ("a coefficient", matrix.data, 0.0, widened * largest_safe(program)),
        ("a coefficient", _continuous_coefficients(program), 1 / largest, largest),
        ("a bound or right-hand side", bounds, 0.0, 10 * largest),
        ("a bound or right-hand side", bounds[:, continuous], 1 / largest, np.inf),
        ("a cost", costs, tolerances.MIP_SMALLEST_COST, np.inf),
    ):
        if _any_beyond(numbers, smallest, most):
            return f"{kind} of too extreme a size"
    return ""


def largest_safe(program: Program) -> float:
    """The largest coefficient, such as a big-M, that is in range beside the program's smallest."""
    sizes = np.abs(_continuous_coefficients(program))
    smallest = sizes.min(initial=np.inf, where=sizes > 0)
    return min(tolerances.MIP_LARGEST, tolerances.MIP_RATIO * smallest)


def is_well_scaled(program: Program) -> bool:
    """Whether bounds may be read off a tableau, although they do not pass the gate."""
    return not _any_beyond(program.matrix.data, *_TABLEAU)


def _continuous_coefficients(program: Program) -> Floats:
    return program.matrix.data[~program.integer[program.matrix.indices]]


def _any_beyond(numbers: Floats, smallest: float, largest: float) -> bool:
    sizes = np.abs(numbers[numbers != 0])
    return bool(((sizes < smallest) | (sizes > largest)).any())
