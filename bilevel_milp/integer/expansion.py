"""One node of the search under integer linking variables.

The LP's point is cut off by an interdiction cut, by a split on an improving direction, by branching
on a fractional variable, or by a split on a better response. Otherwise it is bilevel feasible.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.followers.milp import MILPOracle
from bilevel_milp.integer.boxes import Change, Split, around
from bilevel_milp.integer.cuts import Cuts
from bilevel_milp.integer.directions import ImprovingDirections
from bilevel_milp.integer.interdiction import Interdiction
from bilevel_milp.integer.relaxed import HighPointRelaxation, Solution
from bilevel_milp.integer.unbounded import escapes_at_decision
from bilevel_milp.integer.witnesses import ValueFunctionDisjunction
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search.tree import Node, Origin, Path

_ROOT_GUESSES, _GUESSES = 50, 2  # Rounds of new cuts at a fractional point.
_ROUNDING_EVERY = 200  # At most this many nodes pass between tries of the rounded decision.


class Expander:
    """`floor` is the least bound of the nodes that were closed."""

    def __init__(self, form: StandardForm, context: Context) -> None:
        self._form, self._context = form, context
        self._follower, self._witnesses = MILPOracle(form, context), ValueFunctionDisjunction(form)
        program = self._witnesses.program
        self.relaxed, self.floor = HighPointRelaxation(program, context), math.inf
        self.root = np.concatenate([program.upper, -program.lower])
        self._is_linking = np.isin(np.arange(program.width), form.linking)
        links = Interdiction.of(form)
        self._cuts = Cuts(links, self.relaxed.solver) if links else None
        self._directions = None if links else ImprovingDirections(form, len(program.lower))
        # Where each line has one linking variable, a response makes the better split.
        shared_lines = (np.diff(form.of_linking.indptr) > 1).any()
        self._learns = shared_lines and form.program.integer[form.own].all()
        self._next_rounding = 0

    @property
    def cutoff(self) -> float:
        return self._context.cutoff / self._form.scaling.objective_unit

    def close(self, bound: float) -> list[Node]:
        self.floor = min(self.floor, bound)
        return []

    def expand(self, node: Node, box: Floats) -> list[Node]:
        """The node's children, the most promising last. `box` is tightened for them all."""
        relaxed, context = self.relaxed, self._context
        context.nodes += 1
        solution = self._solve_with_cuts(box, _GUESSES if node.path.moves else _ROOT_GUESSES)
        if isinstance(solution, Verdict):
            return [] if solution is Verdict.INFEASIBLE else self.close(node.bound)
        if origin := node.origin:
            relaxed.record(origin.move, origin.distance, solution.objective - origin.objective)
        if (bound := max(node.bound, relaxed.bound(solution.objective))) >= self.cutoff:
            return self.close(bound)

        best = context.objective / self._form.scaling.objective_unit
        path = _extended(node.path, fixed := relaxed.priced_out(box, solution, best))
        for place, target in fixed:
            box[place] = target
        basis = None if self._cuts else relaxed.solver.highs.basis()  # Cuts come and go.
        if self._cuts:
            self._cuts.drop_slack(solution.entries)
        self._try_rounding(solution)

        if (split := self._split(box, solution, bound)) is not None:
            return [Node(bound, _extended(path, changes), basis) for changes in split]
        leading = solution.fractional[self._is_linking[solution.fractional]]
        columns = leading if self._cuts and len(leading) else solution.fractional
        return [
            Node(
                bound, _extended(path, [change]), basis, Origin(change[0], far, solution.objective)
            )
            for change, far in relaxed.branch(box, solution, columns, self.cutoff)
        ]

    def _solve_with_cuts(self, box: Floats, guesses: int) -> Solution | Verdict:
        cuts = self._cuts
        while True:
            solution = self.relaxed.solve(box)
            if cuts is None or isinstance(solution, Verdict):
                return solution
            if self.relaxed.bound(solution.objective) >= self.cutoff:
                return solution
            if cuts.from_pool(solution.point):
                continue
            if self._is_linking[solution.fractional].any():
                if (guesses := guesses - 1) < 0 or not cuts.from_guess(solution.point):
                    return solution
            elif (response := self._respond(solution)) is None or not cuts.from_response(
                response, solution.point
            ):
                return solution

    def _split(self, box: Floats, solution: Solution, bound: float) -> Split | None:
        """The children that the follower's optimality calls for, or None to branch instead."""
        form, directions, fractional = self._form, self._directions, solution.fractional
        if directions and (split := directions.split(box, solution.entries)) is not None:
            return split
        if len(fractional) and (directions or self._is_linking[fractional].any()):
            return None

        point, value = self.relaxed.program.settled(solution.point), self._witnesses.value
        if not len(fractional) and not form.satisfies(point[:value]):  # Rounding broke a row.
            whole = np.flatnonzero(form.program.integer)
            if (split := around(box, whole, point[whole])) or form.program.integer.all():
                return split
        if (response := self._respond(solution)) is not None:
            decision, least = point[form.linking], form.cost @ response + form.tie(response)
            excess = (point[value] if len(fractional) else form.cost @ point[form.own]) - least
            if excess > tolerances.CUT * bool(len(fractional)) and box[value] > least:
                if directions and self._learns:
                    directions.add(sparse.csr_array([response - point[form.own]]))
                    if (split := directions.split(box, solution.entries)) is not None:
                        return split
                return self._witnesses.split(box, decision, response)
            if not len(fractional):
                form.offer(point, self._context)
                if solution.objective == -math.inf and (split := self._further(box, point, least)):
                    return split
        if len(fractional):
            return None
        self.close(bound)
        return []

    def _further(self, box: Floats, point: Floats, least: float) -> Split:
        """A bilevel feasible point does not close a node whose LP is unbounded."""
        form = self._form
        if escapes_at_decision(form, point, self._context):
            return []
        decision = point[form.linking]
        if box[self._witnesses.value] > least:
            return self._witnesses.split(box, decision, point[form.own])
        return around(box, form.linking, decision)

    def _respond(self, solution: Solution) -> Floats | None:
        """The optimal response to the rounded decision. With it, the decision is offered."""
        form, point = self._form, self.relaxed.program.settled(solution.point)
        if self._cuts and self._cuts.knapsack:
            response: Floats | None = self._cuts.knapsack.respond(point)
        else:
            start = None if len(solution.fractional) else point[form.own]
            response = self._follower.respond(point[form.linking], start)
        if response is not None:
            form.offer_with(point, response, self._context)
        return response

    def _try_rounding(self, solution: Solution) -> None:
        nodes = self._context.nodes
        if len(solution.fractional) and nodes >= self._next_rounding:
            self._next_rounding = nodes + min(10 + nodes, _ROUNDING_EVERY)
            self._respond(solution)


def _extended(path: Path, changes: list[Change]) -> Path:
    if not changes:
        return path
    places, targets = zip(*changes, strict=True)
    return Path(path, places, targets)
