"""Branching on the value-function disjunction (Xu and Wang).

The follower solves `min d'y` subject to `A x + B y <= b`. For any known response `v`, each bilevel
feasible `(x, y)` has `d'y <= d'v`, or `A_i x > b_i - B_i v` for some row `i`. `d'y` and each
`A_i x` have a column or row of their own, so a child changes only bounds.

Where many rows could break and the linking variables have little room left, the children move one
of those variables off the decision instead (Tahernejad, Ralphs and DeNegre).
"""

import math

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, greatest, renumbered
from bilevel_milp.engine.lattice import last_within, steps_of
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.directions import ImprovingDirections
from bilevel_milp.integer.relaxation import HighPointSolution, Split, around, first_broken, place_of
from bilevel_milp.integer.unbounded import has_ray_at_decision
from bilevel_milp.search import BranchingRule, Node

_MANY_ROWS = 8
_ROW_COST = 3  # A child that breaks a row is about as much work as this many that move a variable.
_FEW_LINKING = 1 / 3  # Of the follower's variables.


class ValueFunctionDisjunction(BranchingRule[Node, HighPointSolution]):
    """`program` is the relaxation with the column `value` for `d'y`, and rows for the `A_i x`."""

    def __init__(self, oracle: FollowerOracle) -> None:
        self._oracle, self._form = oracle, (form := oracle.form)
        base, n = form.program, form.program.width
        linked = np.flatnonzero(np.diff(form.of_linking.indptr))
        inequalities = form.of_linking[linked]
        self._of_own, self._limit = form.of_own[linked], form.limit[linked]

        # An inequality with one linking variable needs no row: it is a bound on that one.
        alone, first = np.diff(inequalities.indptr) == 1, inequalities.indptr[:-1]
        factor, wide = np.where(alone, inequalities.data[first], 1.0), inequalities[~alone]
        self._size = np.abs(factor)
        self._of_linking = inequalities.copy()
        self._of_linking.data /= np.repeat(self._size, np.diff(inequalities.indptr))
        self._step = steps_of(self._of_linking, np.ones(len(form.linking), dtype=bool))
        least = -greatest(-self._of_own, base.lower[form.own], base.upper[form.own])
        self._highest = (self._limit - least) / self._size

        self.value, definition = n, np.zeros((1, n + 1))
        definition[0, form.own], definition[0, n] = form.cost, -1.0
        self.program = (
            base.with_columns(1, lower=-np.inf)
            .with_rows(definition, 0.0, 0.0)
            .with_rows(renumbered(wide, n + 1, form.linking))
        )
        rows = len(base.lower) + 1 + np.cumsum(~alone)
        entry = np.where(alone, form.linking[inequalities.indices[first]], rows)
        self._place = place_of(entry, factor, size := len(self.program.lower))
        movable = (base.lower < base.upper)[form.own]
        suffices = alone.all() or len(form.linking) <= _FEW_LINKING * movable.sum()
        self.directions = None if suffices else ImprovingDirections(form, size)
        """None where few responses are needed, or each row has only one linking variable."""
        self._teaches = base.integer[form.own].all()

    def _split(self, box: Floats, decision: Floats, response: Floats) -> Split:
        """Split on a response that is feasible at the integer `decision`."""
        form, step, activity = self._form, self._step, self._of_linking @ decision
        room = np.maximum((self._limit - self._of_own @ response) / self._size, activity)
        holds = last_within(room, step)
        highest = greatest(self._of_linking, -box[len(box) // 2 + form.linking], box[form.linking])
        highest = np.minimum(np.minimum(highest, self._highest), box[self._place])
        breakable = highest > holds + np.maximum(step / 2, tolerances.ZERO)

        # Without a step, a broken inequality is only known to be tight, which may not exclude the
        # decision. No epsilon is safe there, so fix the inequality's variables instead.
        close = breakable & (step == 0) & (room - activity <= tolerances.CHECK * (1 + abs(room)))
        if close.any():
            used = self._of_linking[close].indices
            if fixing := around(box, form.linking[used], decision[used]):
                return fixing
        chosen = np.flatnonzero(breakable & ~close)
        places, limits, steps = self._place[chosen], holds[chosen], step[chosen]
        sides = np.concatenate([form.linking, len(box) // 2 + form.linking])
        values = np.concatenate([decision, -decision])
        if len(chosen) > _MANY_ROWS and (box[sides] - values).sum() < _ROW_COST * len(chosen):
            loose = box[sides] > values
            places, limits, steps = sides[loose], values[loose], np.ones(loose.sum())
        split = first_broken(places, limits, limits + steps, len(box))
        noise = 4 * np.finfo(float).eps * np.abs(form.cost) @ np.abs(response)
        split[-1].append((self.value, float(form.cost @ response + noise)))
        return split

    def branch(self, node: Node, solution: HighPointSolution) -> list[Node] | None:
        form, directions, box = self._form, self.directions, solution.box
        value, integral = self.value, not len(solution.fractional)
        if not integral and (directions or len(solution.fractional_linking)):
            return None
        point = form.program.settled(solution.point[:value])
        if integral and not form.program.satisfies(point):  # Rounding broke a row.
            whole = np.flatnonzero(form.program.integer)
            if (split := around(box, whole, point[whole])) or form.program.integer.all():
                return solution.children(split)
        if (response := solution.respond(self._oracle)) is None:
            return None

        least = form.cost @ response + form.tie(response)
        paid = form.cost @ point[form.own] if integral else solution.point[value] - tolerances.CUT
        if paid > least and box[value] > least:
            if directions and self._teaches:
                directions.teach(response - point[form.own])
                if (children := directions.branch(node, solution)) is not None:
                    return children
            return solution.children(self._split(box, point[form.linking], response))
        if integral:
            self._oracle.context.offer(point, form.program.objective(point))
            if solution.objective == -math.inf:
                return solution.children(self._unbounded(box, point, least) or None)
        return None

    def _unbounded(self, box: Floats, point: Floats, least: float) -> Split:
        """A bilevel feasible point does not close a node whose LP is unbounded."""
        form = self._form
        if has_ray_at_decision(form, point, self._oracle.context):
            return []
        if box[self.value] > least:
            return self._split(box, point[form.linking], point[form.own])
        return around(box, form.linking, point[form.linking])
