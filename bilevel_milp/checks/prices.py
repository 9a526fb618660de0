"""The values that the leader's `Dual` variables may take: the followers' optimal multipliers.

They are the multipliers that balance the followers' gradients with tight rows and bounds alone.
This set is the same at every optimal response, so prices and responses vary independently.
"""

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.checks.face import Face
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.responses import Responses
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.problem import LEADER, Problem, entry_owners


class Prices(Face):
    """`optimum` has the optimal multipliers nearest to the point's own, if `verdict` is `OPTIMAL`.

    The LP's columns are the Duals, how far each is from the point's, and a multiplier an entry.
    """

    def __init__(
        self,
        problem: Problem,
        test: FeasibilityTest,
        point: Floats,
        responses: Responses,
        context: Context,
    ) -> None:
        duals, alone, kept = problem.duals, responses.program, entry_owners(problem) != LEADER
        count, priced = len(duals.rows), (np.cumsum(kept) - 1)[len(point) + duals.rows]
        unit = responses.dual_unit[priced]
        allowance = (test.allowance(responses.optimum) / test.scaling.unit)[kept]
        found = responses.duals[kept] / responses.dual_unit
        lower = np.where(alone.upper - responses.values <= allowance, -np.inf, np.minimum(found, 0))
        upper = np.where(responses.values - alone.lower <= allowance, np.inf, np.maximum(found, 0))

        each, given = sparse.eye_array(count), point[duals.columns] / unit
        signs = problem.row_signs()[duals.rows]
        picks = sparse.csr_array((signs, (np.arange(count), priced)), (count, len(lower)))
        balance = sparse.hstack([sparse.eye_array(alone.width), alone.columns], format="csr")
        matrix = sparse.block_array(
            [[each, None, -picks], [None, None, balance], [each, each, None], [-each, each, None]],
            format="csr",
        )
        gradient, none, far = balance @ found, np.zeros(count), np.full(count, np.inf)
        cost = np.concatenate([none, np.ones(count), np.zeros(len(lower))])
        lower = np.concatenate([-far, none, lower, none, gradient, given, -given])
        upper = np.concatenate([far, far, upper, none, gradient, far, far])
        solver = LinearSolver(Program.continuous(cost, matrix, lower, upper), context)

        self.verdict, optimum = solver.solve(), point.copy()
        if self.verdict is Verdict.OPTIMAL:
            values, by_entry = solver.values(), np.full(len(kept), np.nan)
            optimum[duals.columns] = values[:count] * unit
            by_entry[kept] = values[2 * count : len(cost)] * responses.dual_unit
            self.row_multipliers = by_entry[len(point) :]
        super().__init__(solver, duals.columns, unit, optimum + 0.0, test, context)

    def moved(self, one: Floats, other: Floats) -> Mask:
        """A multiplier is measured against its follower's costs."""
        columns, moved = self._columns, np.zeros(len(one), dtype=bool)
        size = np.maximum(np.maximum(np.abs(one), np.abs(other))[columns], self._unit)
        moved[columns] = np.abs(one - other)[columns] > tolerances.CHECK * size
        return moved
