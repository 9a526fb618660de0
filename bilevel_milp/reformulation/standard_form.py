"""The standard form of a mixed-integer bilevel linear program, scaled; Bard (1998), section 6.3.

The follower solves `min d'y` subject to `A x + B y <= b`, and the `x` are the linking variables.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, greatest, rounding, row_of_each
from bilevel_milp.engine import Context, Program, Reduction, Scaling, cost_unit
from bilevel_milp.engine.lattice import step_of
from bilevel_milp.engine.scaling import Scaled
from bilevel_milp.problem import LEADER, Problem, own_costs, responsive_rows
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling

_REACH = 10  # In powers of two, how far below 1 a row's smallest coefficient may be put.


class StandardForm:
    """Points are scaled, and start with the problem's columns.

    Attributes:
        program: The high-point relaxation.
        own, linking: The follower's columns `y`, and the leader's columns `x` that restrict them.
        discrete: Whether the linking variables are all integer.
        cost, cost_step: The follower's cost `d` on `y`, and the step between its values or 0.
        spread_cost: `d` over all columns.
        of_linking, of_own, limit: `A`, `B` and `b`. An inequality for each side of a follower's row
            that has a follower's variable, and that the bounds do not imply.
        row, sign: For each inequality, the row that it is, or is the negative of.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, relaxed = problem, relaxation(problem)
        self.scaling = _balanced(relaxed, relaxed_scaling(problem))
        self.program = program = self.scaling.program(relaxed).with_whole_bounds()
        n, mine = program.width, problem.columns.owner != LEADER
        self.own = np.flatnonzero(mine)
        cost = (own_costs(problem) * self.scaling.unit[:n])[mine]
        self.cost = cost / cost_unit(cost)
        self.spread_cost = np.zeros(n)
        self.spread_cost[mine] = self.cost
        self.cost_step = step_of(self.cost, program.integer[mine])

        rows = np.flatnonzero(responsive_rows(problem))
        inequalities = sparse.vstack([program.matrix[rows], -program.matrix[rows]], format="csr")
        limit = np.concatenate([program.upper[n + rows], -program.lower[n + rows]])
        kept = np.flatnonzero(greatest(inequalities, program.lower[:n], program.upper[:n]) > limit)
        inequalities, self.limit = inequalities[kept], limit[kept]
        self.row, self.sign = np.tile(rows, 2)[kept], np.repeat([1.0, -1.0], len(rows))[kept]
        self.linking = np.flatnonzero((np.bincount(inequalities.indices, minlength=n) > 0) & ~mine)
        self.of_linking, self.of_own = inequalities[:, self.linking], inequalities[:, self.own]
        self.discrete = bool(program.integer[self.linking].all())

    def tie(self, response: Floats) -> float:
        """How much more than this response another may cost, and still be as good."""
        return rounding(float(np.abs(self.cost) @ np.abs(response))) + tolerances.ZERO

    def no_dearer_than(self, response: Floats) -> Program:
        """The relaxation with `d'y <= d'response`."""
        return self.program.with_rows([self.spread_cost], upper=self.cost @ response)


class Standardise(Reduction[Problem, StandardForm]):
    def apply(self, problem: Problem, context: Context) -> Scaled[StandardForm]:
        form = StandardForm(problem)
        return Scaled([form], scaling=form.scaling, objective_unit=form.scaling.objective_unit)


def _balanced(program: Program, scaling: Scaling) -> Scaling:
    """Centre the coefficients of each all-integer row on 1.

    The usual scaling favours the small ones. Large ones then ask more digits of the simplex than a
    double has, and it calls a thin polyhedron empty.
    """
    matrix, n = program.matrix, program.width
    rows, logs, count = row_of_each(matrix), np.log2(np.abs(matrix.data)), matrix.shape[0]
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, rows, logs)
    np.maximum.at(most, rows, logs)
    mixed = np.bincount(rows, ~program.integer[matrix.indices], count) > 0
    wide = np.flatnonzero(~mixed & (most - least > _REACH))
    unit = scaling.unit.copy()
    centre = np.minimum((least[wide] + most[wide]) / 2, least[wide] + _REACH)
    unit[n + wide] = np.maximum(unit[n + wide], np.exp2(centre.round()))
    return replace(scaling, unit=unit)
