"""Branching on an improving direction of the follower (Wang and Xu).

Let `s` be a whole step with `d's < 0`. At a bilevel feasible point `y + s` must break a row or a
bound, or the follower would move there. So one of those has less slack than the step uses. A short
step rules out all but a thin shell of the relaxation, which no single response does.
"""

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, row_of_each
from bilevel_milp.engine.lattice import last_within, steps_of
from bilevel_milp.integer.relaxation import HighPointSolution, first_broken, place_of
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search import BranchingRule, Node
from bilevel_milp.search.findings import Findings

_POOL_NUMBERS = 50_000  # The pool is searched at every node.


class ImprovingDirections(BranchingRule[Node, HighPointSolution]):
    """A pool of steps: in one variable, in two if there is room, and those that are taught."""

    def __init__(self, form: StandardForm, size: int) -> None:
        """`size` counts the entries of a box, which has one column more than the relaxation."""
        program, own = form.program, form.own
        self._cost, whole = form.cost, program.integer[own]
        identity, rows = sparse.eye_array(len(own), format="csr"), program.matrix[form.row]

        # The follower's inequalities, then its upper bounds, then its lower bounds.
        self._gradient = sparse.hstack([form.of_own.T, identity, -identity], format="csr")
        entry = np.concatenate([program.width + 1 + form.row, own, own])
        self._sign = np.concatenate([form.sign, np.repeat([1.0, -1.0], len(own))])
        self._entry, self._place = entry, place_of(entry, self._sign, size)
        self._step: Floats = np.concatenate(
            [steps_of(rows, program.integer), 1.0 * whole, 1.0 * whole]
        )
        limit = np.concatenate([form.limit, program.upper[own], -program.lower[own]])
        self._limit = last_within(limit, self._step)
        self._length = np.concatenate([np.sqrt((rows * rows).sum(axis=1)), np.ones(2 * len(own))])
        ranges = (program.upper - program.lower)[entry - (entry > program.width)]
        self._most = ranges + tolerances.ZERO

        self.findings = Findings(len(own))
        self._uses = sparse.csr_array((0, len(entry)))
        self._of_each = row_of_each(self._uses)
        single = sparse.vstack([identity, -identity], format="csr")[np.tile(whole, 2)]
        self.add(single)
        if single.shape[0] * self._gradient.nnz <= _POOL_NUMBERS:
            one, other = np.triu_indices(single.shape[0], 1)
            self.add(single[one] + single[other])

    def teach(self, step: Floats) -> None:
        """Add a step that the follower has taken, here and in other processes."""
        self.findings.add(step)
        self.add(sparse.csr_array([step]))

    def add(self, steps: sparse.csr_array) -> None:
        """Keep those of the steps that improve, and that could ever be taken."""
        if self._uses.nnz > _POOL_NUMBERS:
            return
        noise = tolerances.CHECK + tolerances.ROUNDING * (abs(steps) @ np.abs(self._cost))
        uses = steps[steps @ self._cost < -noise] @ self._gradient
        uses.data[(uses.data <= tolerances.NEGLIGIBLE) | np.isinf(self._limit[uses.indices])] = 0.0
        uses.eliminate_zeros()
        too_long = np.bincount(
            row_of_each(uses), uses.data > self._most[uses.indices], uses.shape[0]
        )
        self._uses = sparse.vstack([self._uses, uses[too_long == 0]], format="csr")
        self._of_each = row_of_each(self._uses)

    def branch(self, node: Node, solution: HighPointSolution) -> list[Node] | None:
        """Children that leave out the solution, or None if no step fits there."""
        if steps := list(self.findings.of_others()):
            self.add(sparse.csr_array(steps))
        box, entries = solution.box, solution.entries
        count, inequalities, use = self._uses.shape[0], self._uses.indices, self._uses.data
        slack = self._limit - self._sign * entries[self._entry]
        room = slack + self._step / 2 - tolerances.CHECK * (self._step == 0)
        fits = np.bincount(self._of_each, use > room[inequalities], count) == 0
        if not fits.any():
            return None

        # Prefer a step with few children, all far from the point.
        step, inside = self._step[inequalities], self._limit[inequalities] - use
        possible = box[self._place[inequalities]] > inside + step / 2
        distance = np.abs(slack[inequalities] - use + step) / self._length[inequalities]
        burden = np.bincount(self._of_each, possible / (1 + distance), count)
        chosen = np.flatnonzero(
            possible & (self._of_each == np.where(fits, burden, np.inf).argmin())
        )
        chosen = chosen[np.argsort(distance[chosen])]
        places, limits = self._place[inequalities[chosen]], inside[chosen]
        split = first_broken(places, limits, limits + step[chosen], len(box))
        return solution.children(split[-2::-1])
