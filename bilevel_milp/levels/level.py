"""One level's problem, given the variables above it; Bard and Falk (1979), problem (1).

    minimise f(z)  subject to its rows and those below it,  and z optimal for each level below

It is solved by branch and bound on the LP without the last condition. Where a lower level rejects
the LP's point, it gives a region in which it rejects every point, and the children are the ways out
of that region. Such regions hold for all values of the variables above, so they are kept.

A level rejects a point that has an improving direction. Otherwise it solves its own problem, as a
local optimum need not be global. A better point `w` lies in a region in which the levels below are
content. There an optimal basis makes `w(x)` affine in the variables `x` above. The level rejects
each `z` that has `f(z) > f(w(x))` and its `x` in that basis's critical region.

If there is no better point, each leaf of the search has a bound or a proof of infeasibility that is
affine in `x`. Together they give the region in which this level is content, for the one above it.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable
from copy import copy
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp.arrays import Mask
from bilevel_milp.engine import Context
from bilevel_milp.engine.exact_simplex import (
    Inequality,
    Integers,
    Point,
    Tableau,
    primitive,
    sign,
    zeros,
)
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.levels.directions import Directions
from bilevel_milp.levels.faces import Face
from bilevel_milp.levels.nodes import Node
from bilevel_milp.levels.statement import (
    Region,
    RowRegions,
    Statement,
    Verdict,
    distinct,
    plain_part,
)
from bilevel_milp.problem import followers_of, with_lower_levels

_LITTLE_WORK = 0.3  # A known region that leaves no more than this is as good as a new one.


class Optimum(NamedTuple):
    """A best point, and a region around it in which the levels below are content."""

    point: Point
    region: Region


class Level:
    """`columns` are its own and those below it, and `lower` the levels just below it."""

    def __init__(self, statement: Statement, owner: int, context: Context) -> None:
        problem, owners = statement.problem, with_lower_levels(statement.problem, owner)
        self.statement, self.owner, self._context = statement, owner, context
        self.lower = [Level(statement, k, context) for k in followers_of(problem, owner)]
        self.below: list[Level] = [k for each in self.lower for k in (*each.below, each)]
        """All lower levels, from the bottom up."""
        self._pose(statement.costs[owner], np.isin(problem.columns.owner, owners), owners)
        self._directions = Directions(
            statement, owners, self.columns & ~problem.columns.integer, context
        )
        self._is_lp = not (self.lower or self._integers)
        self._is_above_lps = all(level._is_lp for level in self.lower)
        self._rejected = RowRegions()  # Those that only say which rows are tight or slack.
        self._beaten: list[Region] = []  # The others.
        self._proofs: list[int] = []  # Tight rows that make a point a local optimum.

    def over_responses(self, cost: Integers, columns: Mask) -> Level:
        """The problem of choosing these columns for another cost, without this level's rows."""
        (new := copy(self))._pose(cost, columns, [level.owner for level in self.below])
        return new

    def root(self, point: Point, tight: int = 0, rows: Iterable[Inequality] = ()) -> Node:
        """With the variables above at their values in the point, and within further rows."""
        return Node(self.statement, self._lp.at(point), Face()).within(Face(tight), rows)

    def solve(self, root: Node, outside: Region | None = None) -> Optimum | None:
        """The optimum, or the best point `outside` a small region; None if there is no point.

        An infimum that is not attained shows as a small part in the objective, and one that is
        not finite as a large part.
        """
        return self._search(root, None, [], outside)

    def feasibility(self, point: Point) -> Optimum | None:
        """None unless the point satisfies the rows, is whole, and is optimal for all below."""
        rows, equations = self.statement.owned_by([self.owner])
        own = map(Inequality, (*rows.values(), *equations, *-equations))
        if self._fractional(point) or not all(each.holds_at(point) for each in own):
            return None
        return self.acceptance(point)

    def acceptance(self, point: Point) -> Optimum | None:
        """None unless the point is optimal for all below. This level's own rows do not count."""
        fixed = self.over_responses(self.cost, np.zeros_like(self.columns))
        return fixed.solve(fixed.root(point))

    def as_good_as(self, point: Point) -> Inequality:
        """That the objective is at most the plain part of the point's."""
        plain = point[:, plain_part(point)]
        terms = -self.cost * plain[-1]
        terms[-1] += self.cost @ plain
        return Inequality(primitive(terms))

    def piece(self, found: Optimum) -> Tableau:
        """The solved LP over a point's region, with its integers. All its points are feasible."""
        lp = self.root(found.point, found.region.tight).lp
        for j in self._integers:
            lp = lp.where_zero(self.statement.less(j, _floor(found.point, j)))
        (lp := reduce(Tableau.where, found.region.others, lp)).solve()
        return lp

    def judge(self, node: Node) -> Optimum | Region | Node:
        """The point of a solved node if it is feasible, or a region that rejects it.

        If the point is only on the edge of the node, it gives the node without that edge.
        """
        region = self._fractional(node.lp.point()) if self._integers else None
        if found := region or self.rejection(node.face) or node.strictly():
            return found
        is_optimal, region = self._content_below(point := node.lp.point(), node.face)
        return Optimum(point, region) if is_optimal else region

    def rejection(self, face: Face) -> Region | None:
        """Tight and slack rows for which a lower level rejects the solved face's optimum."""
        slack = face.slack_at_optimum
        known = [region for level in self.below for region in level._rejected.around(slack)]
        if known and face.work(best := min(known, key=face.work)) <= _LITTLE_WORK:
            return best
        for level in self.below:
            if level._is_above_lps and (found := level._improvable(face)):
                for region in found:
                    level._rejected.add(region)
                known += found
                break
        return min(known, key=face.work, default=None)

    @property
    def has_pieces(self) -> bool:
        """Whether it is continuous and just above LPs, so that tight rows keep those content."""
        return bool(self.lower) and self._is_above_lps and not self._integers

    def basis(self, face: Face) -> Region:
        """After `rejection` found nothing: tight rows with which it would find nothing again."""
        return Region(reduce(or_, (level._proof(face) or 0 for level in self.below)))

    def _pose(self, cost: Integers, columns: Mask, owners: list[int]) -> None:
        rows, equations = self.statement.owned_by(owners)
        self.cost, self.columns = cost, columns
        self._lp = reduce(
            Tableau.where_zero, equations, Tableau(cost, columns, rows, self._context)
        )
        self._integers = np.flatnonzero(columns & self.statement.problem.columns.integer).tolist()

    def _improvable(self, face: Face) -> list[Region]:
        """For an LP, or a level just above LPs that are content: regions in which it can gain.

        There are none if the face's optimum is a local optimum for it.
        """
        if self._proof(face) is not None:
            return []
        proofs, slack = [level._proof(face) or 0 for level in self.lower], face.slack_at_optimum
        (is_optimal, region), changed = self._directions.within(
            Region(reduce(or_, proofs, 0)), zeros(0), slack, face.costly()
        )
        if is_optimal:
            self._proofs.append(region.tight)
            return []
        # An LP stays content while its multipliers' rows stay tight, or if only slack rows change.
        touched = [level._directions.rows & changed for level in self.lower]
        tight = reduce(or_, (proof for proof, rows in zip(proofs, touched, strict=True) if rows), 0)
        regions, stopping = [Region(tight, region.slack)], reduce(or_, touched, region.slack)
        if tight & ~face.tight and not stopping & ~slack:
            regions.append(Region(slack=stopping))
        return regions

    def _proof(self, face: Face) -> int | None:
        slack, loose = face.slack_at_optimum, ~face.tight
        known = (tight for tight in self._proofs if not tight & slack)
        return min(known, key=lambda tight: (tight & loose).bit_count(), default=None)

    def _content_below(self, point: Point, face: Face) -> Verdict:
        region = Region()
        for level in self.lower:
            if not (verdict := level._optimality(point, face)).is_optimal:
                return verdict
            region = region.meet(verdict.region)
        return Verdict(True, region)

    def _optimality(self, point: Point, face: Face) -> Verdict:
        """Whether the node's point, at which all LPs are content, is optimal from here down."""
        slack = face.slack_at_optimum
        if self._is_lp:
            regions = self._improvable(face)
            return Verdict(not regions, regions[0] if regions else Region(self._proof(face) or 0))
        for region in reversed(self._beaten):
            is_like = not (region.slack & ~slack or region.tight & slack)
            if is_like and all(each.holds_at(point) for each in region.others):
                return Verdict(False, region)
        if not (below := self._content_below(point, face)).is_optimal:
            return below
        verdict = below
        if not self._is_above_lps:
            verdict, _ = self._directions.within(below.region, point, slack, face.costly())
        if verdict.is_optimal:
            verdict = self._global_optimality(point, below.region)
        if not verdict.is_optimal:
            (self._beaten.append if verdict.region.others else self._rejected.add)(verdict.region)
        return verdict

    def _global_optimality(self, point: Point, below: Region) -> Verdict:
        leaves: list[Inequality] = []
        if (better := self._search(self.root(point), point, leaves)) is None:
            return Verdict(True, below.meet(Region(others=tuple(leaves))))
        lp = self.piece(better)
        return Verdict(False, Region(others=distinct([lp.above(self.cost), *lp.feasible_where()])))

    def _search(
        self,
        root: Node,
        rival: Point | None,
        leaves: list[Inequality],
        outside: Region | None = None,
    ) -> Optimum | None:
        """Best bound first, for a point that beats the `rival`. Each leaf says where none does."""
        order = itertools.count(0, -1)
        nodes: Iterable[Node] = [root]
        queue: list[tuple[Any, int, Node]] = []
        while True:
            for node in nodes:
                if not node.lp.solve():
                    leaves.append(node.lp.infeasible_where())
                elif rival is not None and not (worse := node.lp.above(self.cost)).holds_at(rival):
                    leaves.append(worse.negated())
                else:
                    heapq.heappush(queue, (node.lp.value(), next(order), node))
            if not queue:
                return None
            found = self.judge(node := heapq.heappop(queue)[-1])
            if not isinstance(found, Optimum):
                nodes = [found] if isinstance(found, Node) else node.outside(found)
            elif outside and all(each.holds_at(found.point) for each in outside.others):
                nodes = node.outside(outside)
            else:
                return found

    def _fractional(self, point: Point) -> Region | None:
        """The open strip between two whole values that holds the point, if there is one."""
        for j in self._integers:
            if any(point[j, : plain_part(point)]):
                raise UnsupportedError(
                    f"The integer variable '{self.statement.problem.columns.names[j]}' can grow "
                    "without limit. With three or more levels, give it bounds."
                )
            if sign((above := self.statement.less(j, floor := _floor(point, j))) @ point):
                sides = above, -self.statement.less(j, floor + 1)
                return Region(others=tuple(Inequality(terms, True) for terms in sides))
        return None


def _floor(point: Point, j: int) -> int:
    plain = plain_part(point)
    floor, rest = divmod(point[j, plain], point[-1, plain])
    return floor - (not rest and sign(point[j, plain + 1 :]) < 0)
