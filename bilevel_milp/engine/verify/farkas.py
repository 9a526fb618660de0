"""Farkas's lemma: the certificate that a linear program is infeasible.

Weights `w` on the entries with `w'(z, A z) = 0` for every `z` refute the bounds if those keep the
same sum below zero.
"""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.program import Program


def farkas_proof(program: Program, ray: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """The weights on all entries, from those of `ray` on the rows, if they refute these bounds."""
    weight = np.concatenate([program.columns @ ray, -ray])
    weight /= np.abs(weight).max()
    bound = np.where(weight > 0, upper, lower)
    bound[np.isinf(bound) & (np.abs(weight) <= tolerances.ROUNDING)] = 0.0
    terms = weight * bound
    noise = tolerances.ZERO + tolerances.ROUNDING * np.abs(terms).sum()
    return weight if terms.sum() < -noise else None
