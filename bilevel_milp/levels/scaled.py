"""Between the statement's whole numbers and floats in the units of the scaled relaxation."""

import numpy as np
from gmpy2 import mpq, mpz

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.exact_simplex import Inequality, Integers, Point
from bilevel_milp.levels.statement import Statement, exact_point, whole
from bilevel_milp.reformulation.relaxation import relaxed_scaling

_STEPS = 10**6  # Exact arithmetic is faster on short fractions.


class ScaledRows:
    """The statement's `rows` and `equations`, as terms of a scaled point that ends with 1."""

    def __init__(self, statement: Statement) -> None:
        units = relaxed_scaling(statement.problem).unit[: len(statement.problem.columns)]
        self.unit = np.append(units, 1.0)
        self.rows, self.equations = self.of(statement.rows), self.of(statement.equations)

    def of(self, exact: Integers) -> Floats:
        """Rows of terms as floats, in which the largest coefficient is 1."""
        largest = np.abs(exact).max(axis=1, keepdims=True, initial=mpz(1))
        terms = (exact / (mpq(1) * largest)).astype(float) * self.unit
        sizes = np.abs(terms[:, :-1]).max(axis=1, keepdims=True, initial=0.0)
        return terms / np.where(sizes, sizes, 1.0)

    def inequality(self, terms: Floats) -> Inequality:
        """It is a little looser. Just beyond an open edge, it would make an infimum a minimum."""
        looser = np.append(terms[:-1], terms[-1] + tolerances.PRICED)
        return Inequality(whole(map(mpq, looser / self.unit)))

    def point_near(self, point: Floats) -> Point:
        pairs = zip(point[:-1].tolist(), self.unit[:-1].tolist(), strict=True)
        return exact_point(mpq(round(value * _STEPS), _STEPS) * mpq(unit) for value, unit in pairs)
