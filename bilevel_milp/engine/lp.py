"""A linear program that is solved many times, by HiGHS's simplex from the last basis.

After a change of bounds the dual simplex goes on from that basis (Bard (1998), section 2.5.5). If
it ends without a verdict, other algorithms are tried from a cold start.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Basis, Highs, Verdict
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.verify.certificates import farkas_proof

_LARGE = 3000  # From this many entries on, a cold start is worth presolving and may take long.

_HOT: dict[str, Any] = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # Callers have scaled, and HiGHS would pay for it at each run.
}

_PRIMAL = {"simplex_strategy": 4}

_LADDER: tuple[dict[str, Any], ...] = (
    _PRIMAL,
    {"simplex_strategy": 1, "simplex_scale_strategy": 2},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"solver": "ipm"},
)
"""What to try from a cold start, in turn, when the hot simplex ends without a verdict."""


class LinearSolver:
    """Solves a scaled program without its integrality, as its bounds and cost change."""

    is_exact = True
    """Whether, after `OPTIMAL`, `values` meet `objective`."""

    def __init__(self, program: Program, context: Context, *, primal: bool | None = False) -> None:
        """Ask for the `primal` simplex where it is mostly the cost that changes. With
        None, HiGHS takes it whenever the basis is feasible."""
        self.program, self._context = program, context
        self.lower, self.upper, self.cost = program.lower, program.upper, program.cost
        size = len(program.lower)
        self._options = {
            **_HOT,
            "simplex_strategy": {False: 1, True: 4, None: 0}[primal],
            "simplex_iteration_limit": 10_000 + 50 * size,  # Only cycling gets this far.
            **context.highs_options,
        }
        self._highs = Highs(program, self._options)
        self._cutoff = math.inf
        self._presolve_next = size >= _LARGE
        if size >= _LARGE:
            self._highs.interrupt_when(context.must_stop)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """The arrays are kept, so do not edit them afterwards."""
        changed = ((lower != self.lower) | (upper != self.upper)).nonzero()[0]
        self._highs.set_bounds(changed, lower[changed], upper[changed])
        self.lower, self.upper = lower, upper

    def set_cost(self, cost: Floats) -> None:
        self._highs.set_cost(cost)
        self.cost = cost

    def add_rows(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        """Append cuts. They have values, but are not among the entries of `set_bounds`."""
        self._highs.add_rows(matrix, lower, upper)

    def delete_rows(self, cuts: Ints) -> None:
        """Drop these cuts, counted from the first."""
        self._highs.delete_rows(self.program.matrix.shape[0] + cuts)

    def restart_dual(self) -> None:
        """Go on with the dual simplex, from a cold start."""
        self._highs.forget()
        self._highs.set_options({"simplex_strategy": 1})

    def restore(self, basis: object) -> None:
        """Start the next solve from this basis, if it is one of HiGHS's."""
        if isinstance(basis, Basis):
            self._highs.restore(basis)
            self._presolve_next = False

    @property
    def objective(self) -> float:
        """After `OPTIMAL`, no feasible point is below this."""
        return self._highs.objective

    def values(self) -> Floats:
        return self._highs.values()

    def point(self) -> Floats:
        """The columns' values."""
        return self.values()[: self.program.width]

    def pivots(self) -> int:
        """How many the last run took."""
        return max(self._highs.info("simplex_iteration_count"), 0)

    def duals(self) -> Floats:
        return self._highs.duals()

    def basis(self) -> Basis:
        return self._highs.basis()

    def basic_entries(self) -> Ints | None:
        """After `OPTIMAL`, the entry that is basic in each row of the tableau, if there is one."""
        return self._highs.basic_entries() if self.program.matrix.nnz else None

    def rates(self, places: Ints, basic: Ints, nonbasic: Ints) -> Floats:
        """How fast the `basic` entries, in these `places` of the tableau, rise with the others."""
        inverse = self._highs.inverse_rows(places).T
        inverse *= np.where(basic < self.program.width, 1.0, -1.0)
        return np.concatenate([-(self.program.columns @ inverse), inverse])[nonbasic].T

    def conflict(self) -> Floats | None:
        """After `INFEASIBLE`, its proof as in `farkas_proof`, if that is at hand."""
        if not self.program.matrix.nnz or (ray := self._highs.farkas_ray()) is None:
            return None
        return farkas_proof(self.program, ray, self.lower, self.upper)

    def solve(self, cutoff: float = math.inf) -> Verdict:
        """May stop with `CUT_OFF` once the objective is known to exceed `cutoff`."""
        if cutoff != self._cutoff:
            self._cutoff = cutoff
            self._highs.set_options({"objective_bound": cutoff})
        if self._presolve_next:
            self._presolve_next = False
            if self._cold({"presolve": "on", "simplex_strategy": 1}) is Verdict.STOPPED:
                return Verdict.STOPPED
        verdict = self._run()
        for options in _LADDER:
            if verdict is not Verdict.FAILED:
                break
            verdict = self._cold(options)
        return verdict

    def solve_from(self, point: Floats) -> Verdict:
        """Start at a feasible point. The dual simplex can miss a very thin feasible set."""
        return self._cold(_PRIMAL, point)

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
        if verdict is Verdict.INFEASIBLE and "presolve" in options:
            # Presolve can mistake unbounded for infeasible, which needs a cost.
            self._highs.set_cost(np.zeros_like(self.cost))
            verdict = verdict if self._run() is verdict else Verdict.FAILED
            self._highs.set_cost(self.cost)
        self._highs.set_options({name: self._options[name] for name in options})
        return verdict

    def unbounded_ray(self, narrower: Program | None = None) -> tuple[Floats, Floats] | None:
        """The evidence for `UNBOUNDED`: the entries of a feasible point and of an improving ray.

        The ray is one of `narrower`, if that is given.
        """
        cost = self.cost
        program = narrower or replace(self.program, cost=cost, lower=self.lower, upper=self.upper)
        rays, n = program.recession_cone(), program.width
        rays.lower[:n], rays.upper[:n] = rays.lower[:n].clip(-1), rays.upper[:n].clip(max=1)
        cone = LinearSolver(rays, self._context)
        if cone.solve() is not Verdict.OPTIMAL or cone.objective > -tolerances.PRICED:
            return None
        self.set_cost(np.zeros_like(cost))
        start = self.values() if self.solve() is Verdict.OPTIMAL else None
        self.set_cost(cost)
        return None if start is None else (start, cone.values())
