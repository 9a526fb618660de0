"""The lattice of a sum of integer variables: `a'z` is a multiple of `gcd(a)`.

So `a'z <= b` rounds down to such a multiple, as in a Chvátal-Gomory cut.
"""

from fractions import Fraction

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask

_FINEST = 10**6  # Steps in the largest coefficient.
_PRECISION = 32 * np.finfo(float).eps


def step_of(coefficients: Floats, integer: Mask) -> float:
    """The greatest common divisor of scaled coefficients, or 0 if there is none to rely on.

    It makes a strict inequality exact: `a'z > k * step` is `a'z >= (k + 1) * step`.
    """
    used = coefficients != 0
    if not used.any() or not integer[used].all():
        return 0.0
    sizes, parts = np.abs(coefficients[used]), 1
    ratios = sizes / sizes.min()
    while parts * ratios.max() <= _FINEST:
        multiples = parts * ratios
        uneven = multiples[np.abs(multiples - np.round(multiples)) > _PRECISION * multiples]
        if not len(uneven):
            step = float(sizes.min() / parts)
            return step if step >= tolerances.CHECK else 0.0
        parts *= max(Fraction(uneven[0]).limit_denominator(_FINEST).denominator, 2)
    return 0.0


def steps_of(matrix: sparse.csr_array, integer: Mask) -> Floats:
    """The step of each row."""
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    return np.array([step_of(matrix.data[span], integer[matrix.indices[span]]) for span in spans])


def last_within(limit: Floats, step: Floats) -> Floats:
    """The greatest multiple of each step that keeps its limit; the limit itself without a step."""
    reach = limit + tolerances.ZERO + tolerances.ROUNDING * np.abs(limit)
    divisor = np.where(step > 0, step, 1.0)
    return np.where(step > 0, np.floor(reach / divisor) * divisor, limit)
