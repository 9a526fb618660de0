"""The rational reaction set at one decision; Bard (1998), section 5.1.

With all other variables fixed, a linear follower is an LP. Take any optimal multipliers: a
feasible response is optimal exactly when each row or bound with a nonzero multiplier is tight.
With a convex Hessian `Q`, it must also have the same `Q y` as one that is. Either way the optimal
responses are a polyhedron.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask, group_sum, row_of_each
from bilevel_milp.checks.face import Face
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict, cost_unit
from bilevel_milp.engine.qp import QuadraticSolver, solver_for
from bilevel_milp.problem import LEADER, Problem, entry_owners, own_costs, own_hessian, own_part


class Responses(Face):
    """Solves each follower alone, with all other variables held at `point`.

    `verdict` is how that ended. If it is `OPTIMAL`, then `optimum` is the point with an optimal
    response in it, `duals` are the multipliers by entry, and this is the face of such responses.
    """

    def __init__(
        self, problem: Problem, test: FeasibilityTest, point: Floats, context: Context
    ) -> None:
        owners = entry_owners(problem)
        self._point, self._kept = point, owners != LEADER
        kept, mine, unit = self._kept, np.flatnonzero(self._kept[: len(point)]), test.scaling.unit
        self.program, objective_units = _alone(problem, test, point)
        """The followers' scaled problems, side by side."""
        self.dual_unit = objective_units[owners[kept]] / unit[kept]
        program, start = self.program, point[mine] / unit[mine]

        solver = solver_for(program, context, for_bound=False)
        solver.always_refines = True  # Small multipliers decide what is a tie.
        if isinstance(solver, QuadraticSolver):
            solver.guess = start
        self.verdict = solver.solve()
        if self.verdict is Verdict.INFEASIBLE and not test.broken(point)[kept].any():
            # The point is feasible within the tolerance, so admit it.
            given = program.entries(start)
            shift = given - np.clip(given, program.lower, program.upper)
            noise = (
                tolerances.LAST_DIGITS * (test.terms(point * ~test.program.integer) / unit)[kept]
            )
            solver.set_bounds(program.lower + shift - noise, program.upper + shift + noise)
            self.verdict = solver.solve()
        if self.verdict is Verdict.OPTIMAL and not solver.is_exact:
            self.verdict = Verdict.FAILED
        if self.verdict is not Verdict.OPTIMAL:
            return

        self.values, duals = solver.values(), solver.duals()
        optimum, self.duals = point.copy(), np.zeros(len(owners))
        optimum[mine] = self.values[: len(mine)] * unit[mine]
        self.duals[kept] = duals * self.dual_unit
        priced = np.abs(duals) > tolerances.PRICED
        if not own_hessian(problem).nnz:
            priced = _with_small_prices(program, duals, priced)
        near = (test.allowance(optimum) / unit)[kept]
        self._at_lower = priced & (duals > 0) & (self.values - solver.lower <= near)
        self._at_upper = priced & (duals < 0) & (solver.upper - self.values <= near)
        priced = self._at_lower | self._at_upper
        lower, upper = (
            np.where(priced, self.values, side) for side in (solver.lower, solver.upper)
        )
        if program.hessian is None:
            solver.set_bounds(lower, upper)
        else:
            curvature = _normalised(program.hessian)
            level = curvature @ self.values[: len(mine)]
            flat = replace(program, lower=lower, upper=upper, hessian=None)
            solver = LinearSolver(flat.with_rows(curvature, level, level), context)
        super().__init__(solver, mine, unit[mine], optimum + 0.0, test, context)

    def includes_point(self) -> bool:
        """Whether the point's own response, if feasible, is optimal."""
        program, kept, mine = self._test.program, self._kept, self._columns
        values, allowance = program.entries(self._point)[kept], self._test.allowance(self._point)
        slack = np.where(self._at_lower, values - program.lower[kept], program.upper[kept] - values)
        if ((slack > allowance[kept]) & (self._at_lower | self._at_upper)).any():
            return False
        if (hessian := self.program.hessian) is None:
            return True
        drift = hessian @ ((self._point - self.optimum)[mine] / self._unit)
        return bool((np.abs(drift) <= abs(hessian) @ (allowance[mine] / self._unit)).all())


def _with_small_prices(program: Program, duals: Floats, priced: Mask) -> Mask:
    """A small multiplier is no tie if it is a fair share of the sum that balances some cost.

    That cost may be a column's own, or what a row that is known to be priced puts on the column.
    """
    n, matrix, size = program.width, program.matrix, np.abs(duals)
    if priced[size > 0].all():
        return priced
    rows, columns = n + row_of_each(matrix), matrix.indices
    parts = np.abs(matrix.data) * size[rows]
    share = tolerances.PRICED * (np.abs(program.cost) + group_sum(parts, columns, n))
    while True:
        real = (program.cost != 0) | (group_sum(parts * priced[rows], columns, n) > 0)
        more = priced.copy()
        more[:n] |= real & (size[:n] > share)
        more[rows[real[columns] & (parts > share[columns])]] = True
        if (more == priced).all():
            return priced
        priced = more


def _alone(problem: Problem, test: FeasibilityTest, point: Floats) -> tuple[Program, Floats]:
    """One scaled program with a block for each follower, and the unit of each one's objective."""
    owner, n, unit = problem.columns.owner, len(point), test.scaling.unit[: len(point)]
    scaled, start = test.scaling.program(test.program), point / unit
    own = own_part(problem, scaled.matrix)
    others = np.concatenate([np.zeros(n), (scaled.matrix - own) @ start])
    cost = sizes = own_costs(problem) * unit
    hessian = None
    if any(follower.hessian is not None for follower in problem.followers):
        every = sparse.diags_array(unit) @ own_hessian(problem) @ sparse.diags_array(unit)
        hessian = own_part(problem, every, owner)
        sizes = np.maximum(np.abs(cost), abs(every) @ np.maximum(np.abs(start), 1))
        cost = cost + (every - hessian) @ start
    units = np.array([cost_unit(sizes[owner == k]) for k in range(len(problem.followers))])
    if hessian is not None:
        hessian = sparse.diags_array(1 / units[owner]) @ hessian if hessian.nnz else None
    lower, upper = scaled.lower - others, scaled.upper - others
    program = Program(cost / units[owner], own, lower, upper, scaled.integer, hessian=hessian)
    return program.part(entry_owners(problem) != LEADER), units


def _normalised(hessian: sparse.csr_array) -> sparse.csr_array:
    """The rows that are not zero, each with 1 on the diagonal."""
    curved = np.flatnonzero(diagonal := hessian.diagonal())
    return sparse.diags_array(1 / diagonal[curved]) @ hessian[curved]
