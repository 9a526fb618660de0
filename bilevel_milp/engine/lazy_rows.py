"""Row generation: an LP that holds a row only once some solution has broken it.

Leaving rows out gives a relaxation, so its bound and its "infeasible" hold for the whole LP, and so
does an optimum that breaks none of the others. Where few rows ever bind, the dense simplex can
solve what is left.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.dense import MOST_CELLS, Start, hot_solver
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.propagation import Propagation
from bilevel_milp.engine.simplex import Corner

_FEW_CELLS = 2_000  # A matrix of this size is held whole.
_AT_ONCE = 4  # Rows that join together, or a tenth of those held if that is more.


def is_dense(matrix: sparse.csr_array) -> bool:
    return 5 * matrix.nnz > math.prod(matrix.shape)


class HeldBasis(NamedTuple):
    """A basis, and how many entries were held at the time."""

    size: int
    start: Start


class LazySolver:
    """Works like a `LinearSolver` whose bounds change.

    Attributes:
        held: The entries that the LP holds: the columns, and then rows in the order of joining.
        propagation: Over those rows, as the others have never bound.
    """

    def __init__(self, program: Program, context: Context) -> None:
        self.program, self._context = program, context
        self.lower, self.upper = program.lower, program.upper
        n, matrix, cells = program.width, program.matrix, math.prod(program.matrix.shape)
        self._matrix = matrix.toarray() if is_dense(matrix) else matrix
        self._length = np.sqrt((matrix * matrix).sum(axis=1)) + tolerances.ZERO
        at_once = (program.lower == program.upper)[n:] | (cells <= _FEW_CELLS)
        self.held: Ints = np.arange(n)
        self._values = np.zeros(0)
        self._hold(np.flatnonzero(at_once))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper

    @property
    def objective(self) -> float:
        return self._solver.objective

    def values(self) -> Floats:
        return self._values.copy()

    def point(self) -> Floats:
        return self.values()[: self.program.width]

    def duals(self) -> Floats:
        duals = np.zeros(len(self.lower))
        duals[self.held] = self._solver.duals()
        return duals

    def basis(self) -> HeldBasis:
        return HeldBasis(len(self.held), self._solver.basis())

    def restore(self, basis: object) -> None:
        """Rows that have joined since then are basic."""
        if not isinstance(basis, HeldBasis):
            return
        if basis.size == len(self.held):
            self._solver.restore(basis.start)
        elif isinstance(basis.start, Corner):
            self._solver.restore(replace(basis.start, table=None))

    def solve(self, cutoff: float = math.inf) -> Verdict:
        while True:
            self._solver.set_bounds(self.lower[self.held], self.upper[self.held])
            verdict = self._solver.solve(cutoff)
            if verdict in (Verdict.INFEASIBLE, Verdict.CUT_OFF, Verdict.STOPPED):
                return verdict
            missing = self._missing() if verdict is Verdict.FAILED else self._broken(verdict)
            if not len(missing):
                return verdict
            basis = self.basis() if verdict is Verdict.OPTIMAL else None
            self._hold(missing)
            self.restore(basis)

    def _broken(self, verdict: Verdict) -> Ints:
        """The rows that the solution, or its ray, breaks by the greatest distance."""
        n, values = self.program.width, self._solver.values()
        if len(values) == len(self.lower):
            self._values = np.empty(len(values))
            self._values[self.held] = values
            return np.zeros(0, dtype=int)
        rows, lower, upper = self._matrix @ values[:n], self.lower[n:], self.upper[n:]
        self._values = np.concatenate([values[:n], rows])
        self._values[self.held] = values
        excess = np.maximum(lower - rows, rows - upper) - tolerances.ROUNDING
        if verdict is Verdict.UNBOUNDED and (ray := self._solver.unbounded_ray()):
            rates = self._matrix @ ray[1][:n]
            room = np.where(rates > 0, upper - rows, rows - lower).clip(0.0) + tolerances.ZERO
            excess = np.maximum(excess, np.abs(rates) / room * self._length)
        excess[self.held[n:] - n] = 0.0
        if not len(broken := (excess > 0).nonzero()[0]):
            return broken
        most = max(_AT_ONCE, (len(self.held) - n) // 10)
        return broken[np.argsort(-(excess / self._length)[broken], kind="stable")[:most]]

    def _hold(self, rows: Ints) -> None:
        program, n = self.program, self.program.width
        if self._matrix is program.matrix and (len(self.held) - n + len(rows)) * n > MOST_CELLS:
            rows = self._missing()  # HiGHS pays little for a sparse row, and much for a new start.
        self.held = held = np.concatenate([self.held, n + rows])
        matrix, lower, upper = program.matrix[held[n:] - n], program.lower, program.upper
        part = replace(program, matrix=matrix, lower=lower[held], upper=upper[held])
        self._solver = hot_solver(part, self._context)
        self.propagation = Propagation(program, held[n:] - n)

    def _missing(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.lower)), self.held) - self.program.width
