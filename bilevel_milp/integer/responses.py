"""Branching on the follower's optimal response, where the decision is integer (Xu and Wang).

If the node's `y` costs the follower more than the optimal response `v` does, `d'y > d'v`, then the
value-function disjunction of `v` leaves it out. Otherwise an integer solution is bilevel feasible.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.boxes import Split, around
from bilevel_milp.integer.directions import ImprovingDirections
from bilevel_milp.integer.relaxation import HighPointSolution
from bilevel_milp.integer.unbounded import has_ray_at_decision
from bilevel_milp.integer.value_function import ValueFunctionDisjunction
from bilevel_milp.search.nodes import Node
from bilevel_milp.search.plugins import BranchingRule


class ResponseBranching(BranchingRule[Node, HighPointSolution]):
    def __init__(
        self,
        disjunction: ValueFunctionDisjunction,
        oracle: FollowerOracle,
        directions: ImprovingDirections | None,
    ) -> None:
        self._disjunction, self._oracle, self._directions = disjunction, oracle, directions
        self._form = form = oracle.form
        # Where each row has one linking variable, a response makes the better split.
        shared_rows = (np.diff(form.of_linking.indptr) > 1).any()
        self._teaches = shared_rows and form.program.integer[form.own].all()

    def branch(self, node: Node, solution: HighPointSolution) -> list[Node] | None:
        form, directions, box = self._form, self._directions, solution.box
        value, integral = self._disjunction.value, not len(solution.fractional)
        if not integral and (directions or len(solution.fractional_linking)):
            return None
        point = form.program.settled(solution.point[:value])
        if integral and not form.satisfies(point):  # Rounding broke a row.
            whole = np.flatnonzero(form.program.integer)
            if (split := around(box, whole, point[whole])) or form.program.integer.all():
                return solution.children(split)
        if (response := solution.respond(self._oracle)) is None:
            return None

        least = form.cost @ response + form.tie(response)
        paid = form.cost @ point[form.own] if integral else solution.point[value] - tolerances.CUT
        if paid > least and box[value] > least:
            if directions and self._teaches:
                directions.add(sparse.csr_array([response - point[form.own]]))
                if (children := directions.branch(node, solution)) is not None:
                    return children
            return solution.children(self._disjunction.split(box, point[form.linking], response))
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
        if box[self._disjunction.value] > least:
            return self._disjunction.split(box, point[form.linking], point[form.own])
        return around(box, form.linking, point[form.linking])
