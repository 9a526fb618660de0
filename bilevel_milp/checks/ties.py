"""The optimistic and the pessimistic value of one decision; Bard (1998), section 1.3.1.

They are `min` and `max F(x, y)` over the optimal responses. The leader's rows are tested alike.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask, under_identity
from bilevel_milp.checks.face import Face
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.game import has_one_equilibrium, is_game
from bilevel_milp.checks.integer import IntegerResponses
from bilevel_milp.checks.prices import Prices
from bilevel_milp.convexity import is_convex
from bilevel_milp.problem import LEADER, Problem, stated_response


@dataclass(eq=False)
class Ties:
    """`point` holds an optimal response and optimal multipliers. `caveat` explains a None."""

    _problem: Problem
    _test: FeasibilityTest
    _point: Floats
    _responses: Face | IntegerResponses
    _prices: Prices | None
    _faces: list[tuple[Any, Mask]] = field(default_factory=list)  # Those with several points.
    caveat: str = ""

    def fields(self) -> Iterator[tuple[str, Any]]:
        """Fields of the check, as they become known. `alternative` is a whole point."""
        problem, point, responses = self._problem, self._point, self._responses
        second = responses.second(stated_response(problem))
        yield "unique_response", second is None
        if second is not None:
            self._faces.append((responses, problem.columns.owner != LEADER))
            differs = responses.moved(second, point)[stated_response(problem)].any()
            yield "alternative", second if differs else responses.optimum
        is_price = np.isin(np.arange(len(point)), problem.duals.columns)
        if self._prices is not None and (used := is_price & problem.used_columns()).any():
            unique = self._prices.second(used) is None
            self._faces += [] if unique else [(self._prices, is_price)]
            yield "unique_duals", unique

        if is_game(problem) and not has_one_equilibrium(problem):
            self.caveat = (
                "The followers play a game, so this covers only one follower's moving at a time. "
                "There may be other equilibria, and the worst case is not known."
            )
            return
        for name, sign in (("worst_case", -1), ("best_case", 1)):
            known, extreme = self._extreme(sign)
            if not known:
                continue
            value = -math.inf if extreme is None else sign * problem.leader.at(extreme)
            value = min(value, sign * problem.leader.at(point))
            yield name, problem.leader.stated(sign * value)
            if sign < 0 and extreme is not None and second is not None:
                response = np.where(is_price, point, extreme)
                if responses.moved(response, point)[stated_response(problem)].any():
                    yield "alternative", response
        yield "coupling_safe", self._coupling_safe()

    def _lowest(self, cost: Floats, hessian: sparse.csr_array | None = None) -> Floats | None:
        point = self._point.copy()
        for face, columns in self._faces:
            curved = hessian is not None and hessian.diagonal()[columns].any()
            if (part := face.lowest(cost, hessian) if curved else face.lowest(cost)) is None:
                return None
            point[columns] = part[columns]
        return point

    @cached_property
    def _varying_factors(self) -> list[Mask]:
        """For each face, its columns that are in a product of the leader's and are not constant."""
        in_product = np.diff(sparse.csr_array(self._problem.leader.hessian).indptr) > 0
        return [face.varying(in_product & columns) for face, columns in self._faces]

    def _extreme(self, sign: int) -> tuple[bool, Floats | None]:
        """Whether the least of `sign` times the leader's objective is known, and where it is."""
        leader, point = self._problem.leader, self._point
        if leader.hessian is None or not self._faces:
            return True, self._lowest(sign * leader.cost)
        varying = self._varying_factors
        pick = sparse.diags_array(np.any(varying, axis=0).astype(float))
        curved = sparse.csr_array(sign * pick @ leader.hessian @ pick)
        curved.eliminate_zeros()
        cost = sign * (leader.cost + leader.hessian @ point) - curved @ point
        terms = np.abs(leader.cost) + abs(leader.hessian) @ np.abs(point)
        cost[np.abs(cost) <= tolerances.ZERO * terms] = 0.0
        joins_faces = len(varying) > 1 and (abs(curved) @ varying[0])[varying[1]].any()
        if joins_faces or not is_convex(curved):
            self.caveat = (
                "A best or worst case is not known: the leader's objective multiplies quantities "
                "that are all undetermined, so finding it is a global optimisation."
            )
            return False, None
        return True, self._lowest(cost, curved)

    def _coupling_safe(self) -> bool:
        """Push each of the leader's rows against its bounds, unless the faces' box already fits."""
        problem, test, n = self._problem, self._test, len(self._point)
        rows, leads = problem.rows, problem.rows.owner == LEADER
        if test.broken(self._point)[n:][leads].any():
            return False
        if not self._faces:
            return True
        box = np.array([self._point, self._point])
        for face, columns in self._faces:
            box[:, columns] = np.array(face.box())[:, columns]

        # The bounds of a Dual are the leader's constraints too.
        entries = np.concatenate([problem.duals.columns, n + np.flatnonzero(leads)])
        every = under_identity(rows.matrix)
        allowance = test.allowance(np.zeros(n))[entries]  # The point's own terms may be huge.
        for sign, bound in ((1, test.program.lower[entries]), (-1, -test.program.upper[entries])):
            matrix = sign * every[entries]
            least = matrix.maximum(0) @ box[0] + matrix.minimum(0) @ box[1]
            for i in np.flatnonzero(~(least >= bound - allowance) & (bound > -np.inf)):
                extreme = self._lowest(matrix[[i]].toarray()[0])
                if extreme is None or test.broken(extreme)[entries[i]]:
                    return False
        return True
