"""A linear program that is solved many times, by HiGHS's simplex from the last basis.

After a change of bounds the dual simplex goes on from that basis (Bard (1998), section 2.5.5). Its
answer counts only if it passes the gate in `verify`. If it does not, the LP is solved another way:
by iterative refinement, by other algorithms from a cold start, or in rational arithmetic.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_milp import arrays
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Basis, Highs, Verdict
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.verify.gate import LP, Answer, Gate, uncrossed

_LARGE = 3000  # From this many entries on, a cold start is worth presolving and may take long.
_DENSE_CELLS = 20_000  # Up to this size, products with a dense matrix are the faster.

_HOT: dict[str, Any] = {"presolve": "off", "solver": "simplex"}
"""Only a run with these leaves a factored basis. HiGHS may crash if asked for one that it lacks."""

_PRIMAL = {"simplex_strategy": 4}

_LADDER: tuple[dict[str, Any], ...] = (
    _PRIMAL,
    {"simplex_strategy": 1, "simplex_scale_strategy": 2},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"solver": "ipm"},
)
"""What to try from a cold start, in turn."""


class LinearSolver:
    """Solves a scaled program without its integrality, as its bounds and cost change.

    Every verdict is verified. `FAILED` says that none could be.
    """

    is_exact = True
    """Whether, after `OPTIMAL`, `values` meet `objective`."""
    always_refines = False
    """Whether even an answer that would pass is refined, to give each number its last digits."""
    patience = 2
    """How many rational solves may fail in a row, where a safe bound is at hand anyway."""
    cost_noise = 0.0
    """How far each cost may be from the one that is meant."""

    def __init__(self, program: Program, context: Context, *, primal: bool | None = False) -> None:
        """Ask for the `primal` simplex where it is mostly the cost that changes. With
        None, HiGHS takes it whenever the basis is feasible."""
        self.program, self._context, self._offset = program, context, program.offset
        self.lower, self.upper, self.cost = program.lower, program.upper, program.cost
        if not context.takes_points:
            self.patience = 0
        size, given = len(program.lower), context.highs_options
        self._options = {
            "simplex_scale_strategy": 0,  # Callers have scaled, and HiGHS would pay at each run.
            "simplex_strategy": {False: 1, True: 4, None: 0}[primal],
            "simplex_iteration_limit": 10_000 + 50 * size,  # Only cycling gets this far.
            **given,
            "objective_bound": math.inf,
            **_HOT,
        }
        self._highs = Highs(program, self._options)
        self._first = {name: given[name] for name in _HOT if name in given}
        if size >= _LARGE:
            self._first = {"presolve": "on", "simplex_strategy": 1} | self._first
            self._highs.interrupt_when(context.must_stop)
        self._cutoff, self._answer, self._factored = math.inf, Answer(Verdict.FAILED), False
        self._cut_limits, self._nearly = np.zeros((2, 0)), False
        small = math.prod(program.matrix.shape) <= _DENSE_CELLS
        self._hold(program.matrix.toarray() if small else program.matrix)

    def _hold(self, matrix: Any) -> None:
        self._matrix, self._gate = matrix, Gate(matrix)
        self._rational: Any = None

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """The arrays are kept, so do not edit them afterwards."""
        changed = ((lower != self.lower) | (upper != self.upper)).nonzero()[0]
        self._highs.set_bounds(changed, lower[changed], upper[changed])
        self.lower, self.upper = lower, upper

    def set_cost(self, cost: Floats) -> None:
        self._highs.set_cost(cost)
        self.cost = cost

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Append dense or sparse cuts. They have values, but `set_bounds` does not cover them."""
        self._highs.add_rows(matrix, lower, upper)
        self._cut_limits = np.concatenate([self._cut_limits, [lower, upper]], axis=1)
        if sparse.issparse(self._matrix):
            self._hold(arrays.stacked(self._matrix, sparse.csr_array(matrix)))
        else:
            dense = matrix.toarray() if sparse.issparse(matrix) else matrix
            self._hold(np.concatenate([self._matrix, dense]))

    def delete_rows(self, cuts: Ints) -> None:
        """Drop these cuts, counted from the first."""
        self._highs.delete_rows(rows := self.program.matrix.shape[0] + cuts)
        self._cut_limits = np.delete(self._cut_limits, cuts, axis=1)
        self._hold(self._matrix[np.delete(np.arange(self._matrix.shape[0]), rows)])

    def restore(self, basis: object) -> None:
        """Start the next solve from this basis, if it is one of HiGHS's."""
        if isinstance(basis, Basis):
            self._highs.restore(basis)
            self._first = {}

    @property
    def objective(self) -> float:
        """After `OPTIMAL`, no feasible point is below this."""
        return self._answer.objective

    def values(self) -> Floats:
        return self._answer.values.copy()

    def point(self) -> Floats:
        """The columns' values."""
        return self.values()[: self.program.width]

    def pivots(self) -> int:
        """How many the last run took."""
        return max(self._highs.info("simplex_iteration_count"), 0)

    def duals(self) -> Floats:
        """By entry, the rate at which the objective rises with the bound that holds the entry."""
        return self._answer.duals

    def basis(self) -> Basis:
        return self._highs.basis()

    def vertex(self) -> tuple[Ints, Mask] | tuple[()]:
        """After any verdict, the basic entries and those at their upper bounds, if it has them."""
        return self._highs.vertex()

    def basic_entries(self) -> Ints | None:
        """After `OPTIMAL`, the entry that is basic in each row of the tableau, if there is one."""
        return self._highs.basic_entries() if self._factored else None

    def rates(self, places: Ints, basic: Ints, nonbasic: Ints) -> Floats:
        """How fast the `basic` entries, in these `places` of the tableau, rise with the others."""
        inverse = self._highs.inverse_rows(places).T
        inverse *= np.where(basic < self.program.width, 1.0, -1.0)
        return np.concatenate([-(self.program.columns @ inverse), inverse])[nonbasic].T

    def conflict(self) -> Floats | None:
        """After `INFEASIBLE`, its proof as in `Gate.infeasibility`; None if bounds cross."""
        return self._answer.duals if len(self._answer.duals) else None

    def solve(self, cutoff: float = math.inf) -> Verdict:
        """May stop with `CUT_OFF` once the objective is known to exceed `cutoff`."""
        self._context.count_work(self.program.matrix.nnz)
        lower, upper = self.lower, self.upper
        if self._cut_limits.size:
            lower, upper = np.concatenate([[lower, upper], self._cut_limits], axis=1)
        if (bounds := uncrossed(lower, upper)) is None:
            self._answer = Answer(Verdict.INFEASIBLE, math.inf)
            return Verdict.INFEASIBLE
        if bounds[0] is not lower:
            size = len(self.lower)
            self.set_bounds(bounds[0][:size], bounds[1][:size])
        lp, best = LP(self.cost, *bounds, self._offset, self.cost_noise), Answer(Verdict.FAILED)
        for answer in self._attempts(lp, cutoff):
            if answer.verdict is not Verdict.FAILED:
                best = answer
                break
            if answer.objective > best.objective:  # Its bound is safe, if less tight than wanted.
                best, self._nearly = answer._replace(verdict=Verdict.OPTIMAL), True
        self._answer = best
        return best.verdict

    def solve_from(self, point: Floats) -> Verdict:
        """Start at a feasible point."""
        self._cold(_PRIMAL, point)
        return self.solve()

    def _attempts(self, lp: LP, cutoff: float) -> Iterator[Answer]:
        """One way after another, the cheapest first."""
        self._nearly, first, self._first = False, self._first, {}
        self._cut_off_at(cutoff)
        verdict = self._cold(first) if first else self._run()
        yield from self._judged(verdict, lp, cutoff)
        self._cut_off_at(math.inf)
        if verdict is Verdict.CUT_OFF:
            yield from self._judged(verdict := self._run(), lp, cutoff)
        ladder = iter(_LADDER)
        while verdict is Verdict.FAILED and (options := next(ladder, None)):
            yield from self._judged(verdict := self._cold(options), lp, cutoff)
        yield self._rationally(lp)
        for options in () if self._nearly else ladder:
            yield from self._judged(self._cold(options), lp, cutoff)

    def _judged(self, verdict: Verdict, lp: LP, cutoff: float) -> Iterator[Answer]:
        """What the gate makes of HiGHS's answer: as it is, and then refined."""
        highs, gate, n = self._highs, self._gate, self.program.width
        self._factored = False
        if verdict is Verdict.STOPPED:
            yield Answer(verdict)
        elif verdict is Verdict.INFEASIBLE:
            if (ray := highs.farkas_ray()) is not None:
                yield gate.infeasibility(lp, ray)
        elif verdict is Verdict.UNBOUNDED:
            if (ray := highs.primal_ray()) is not None:
                yield gate.unboundedness(lp, highs.values(), ray)
        elif verdict is not Verdict.FAILED:
            values, weights = highs.solution()
            self._factored = self.program.matrix.nnz > 0
            plain = gate.optimum(lp, verdict, values, weights, cutoff)
            if not self.always_refines:
                yield plain
            if (basic := self.basic_entries()) is not None:
                is_column, columns = basic < n, basic[basic < n]
                values[columns] -= highs.basis_solve(gate.residuals(values))[is_column]
                values[basic[~is_column]] += gate.residuals(values)[basic[~is_column] - n]
                errors = np.concatenate([gate.reduced_costs(lp.cost, weights), -weights])[basic]
                weights += highs.basis_solve(errors, transposed=True)
                yield gate.optimum(lp, verdict, values, weights, cutoff)
            yield plain
            self._factored = False

    def _rationally(self, lp: LP) -> Answer:
        from bilevel_milp.engine.verify.rational import RationalSimplex  # Few solves need gmpy2.

        if self._rational is None:
            self._rational = RationalSimplex(sparse.csr_array(self._matrix), self._context)
        if self._nearly and self._rational.failures >= self.patience:
            return Answer(Verdict.FAILED)
        return self._rational.solve(lp, *self.vertex())

    def _cut_off_at(self, cutoff: float) -> None:
        if cutoff != self._cutoff:
            self._cutoff = cutoff
            self._highs.set_options({"objective_bound": cutoff})

    def _run(self) -> Verdict:
        if (seconds := self._context.seconds_left()) <= 0:
            return Verdict.STOPPED
        verdict = self._highs.run(seconds)
        if verdict is Verdict.STOPPED and not self._context.must_stop():
            return Verdict.FAILED
        return verdict

    def _cold(self, options: dict[str, Any], start: Floats | None = None) -> Verdict:
        self._highs.forget()
        if start is not None:
            self._highs.suggest(start)
        self._highs.set_options(options)
        verdict = self._run()
        self._highs.set_options({name: self._options[name] for name in options})
        return self._run() if options.keys() & _HOT else verdict

    def unbounded_ray(self, narrower: Program | None = None) -> tuple[Floats, Floats] | None:
        """The evidence for `UNBOUNDED`: the entries of a feasible point and of an improving ray.

        The ray is one of `narrower`, if that is given.
        """
        if narrower is None:
            unbounded = self._answer.verdict is Verdict.UNBOUNDED
            return (self.values(), self._answer.ray) if unbounded else None
        cone = LinearSolver(narrower.recession_cone(), self._context)
        region = replace(self.program, cost=0 * self.cost, lower=self.lower, upper=self.upper)
        start = LinearSolver(replace(region, hessian=None), self._context)
        if cone.solve() is not Verdict.UNBOUNDED or start.solve() is not Verdict.OPTIMAL:
            return None
        return start.values(), cone._answer.ray

    escape = unbounded_ray  # Released under this name.
