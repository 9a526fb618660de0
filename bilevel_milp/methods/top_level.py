"""The tree's plug-ins for the top of three or more linear levels.

A node starts as a face, with its LP in floating point, and is split by rows that a lower level
rejects. Once there are none, its vertices may show that the middle can do better throughout.
Otherwise it becomes an exact node.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpz

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Halt, Verdict
from bilevel_milp.engine.dense import Start
from bilevel_milp.engine.exact_simplex import Inequality, Integers
from bilevel_milp.levels.cover import Cover
from bilevel_milp.levels.decisions import Decisions
from bilevel_milp.levels.faces import Face
from bilevel_milp.levels.level import Level, Optimum
from bilevel_milp.levels.nodes import Node
from bilevel_milp.levels.numbers import value_of
from bilevel_milp.levels.rounded import RoundedFaces
from bilevel_milp.levels.statement import exact_point, floats, plain_part
from bilevel_milp.search import BranchingRule, NodeSolution, Plugins, Relaxation
from bilevel_milp.search.plain import from_bytes, to_bytes
from bilevel_milp.search.plugins import UnsolvedError

_CELL_BYTES = 2  # Few nodes have an exact table, and the solver limits those of its own bases.


@dataclass(slots=True)
class Open:
    """A face. If it has further `rows`, even none, it is an exact node."""

    bound: float
    face: Face
    rows: tuple[Inequality, ...] | None = None
    is_remainder: bool = False
    """Whether its vertices have been tried."""
    start: Start | Node | None = None
    """A basis in floating point, or an exact node that holds this one. It only saves time."""

    def plain(self) -> tuple[Any, ...]:
        """Whole numbers may have any length, so they are written as text."""
        rows = self.rows and [(_text(terms), strict) for terms, strict in self.rows]
        return self.bound, _text([self.face.tight, self.face.slack]), rows, self.is_remainder

    @staticmethod
    def from_plain(bound: float, face: str, rows: Any, is_remainder: bool) -> "Open":
        rows = rows and tuple(Inequality(_numbers(terms), strict) for terms, strict in rows)
        tight, slack = map(int, _numbers(face))
        return Open(bound, Face(tight, slack), rows, is_remainder)


@dataclass(slots=True, kw_only=True)
class Solved(NodeSolution):
    start: Start | Node | None = None
    """The optimal basis in floating point, or the solved exact node."""


class TopLevel(Relaxation[Open, Solved], BranchingRule[Open, Solved]):
    """`exact` is the root as an exact node."""

    def __init__(self, top: Level, context: Context) -> None:
        self._top, self._context = top, context
        self._rounded, self._decisions = RoundedFaces(top, context), Decisions(top, context)
        self._cover = Cover(top, self._rounded.program, self._decisions, context)
        self.exact = top.root(exact_point([0] * len(top.columns)))
        self.root = Open(-math.inf, Face())
        self.node_bytes = _CELL_BYTES * self.exact.lp.cells

    def plugins(self) -> Plugins[Open, Solved]:
        return Plugins(self, [self], learners={"trials": self._decisions, "vertices": self._cover})

    def solve(self, node: Open) -> Solved | Verdict:
        """A face whose LP has no verified optimum in floating point becomes an exact node."""
        start, cutoff = node.start, self._context.cutoff
        if node.rows is None and not isinstance(start, Node):
            bound, basis = self._rounded.bound(node.face, start, cutoff)
            if basis is not None or bound >= cutoff:
                return Solved(bound=bound, start=basis)
        try:
            return self._solve_exactly(node)
        except Halt:
            return Verdict.STOPPED

    def branch(self, node: Open, solution: Solved) -> Sequence[Open] | None:
        try:
            if isinstance(exact := solution.start, Node):
                self._decisions.improve(lambda: exact)
                return self._on_exact_node(exact, node.is_remainder, solution)
            self._decisions.improve(lambda: self.exact.within(node.face))
            return self._on_face(node.face, solution)
        except Halt as halt:
            raise UnsolvedError from halt

    def encode(self, nodes: Sequence[Open]) -> bytes:
        return to_bytes([node.plain() for node in nodes])

    def decode(self, data: bytes, hints: bytes) -> Sequence[Open]:
        return [Open.from_plain(*each) for each in from_bytes(data)]

    def _solve_exactly(self, node: Open) -> Solved | Verdict:
        outer = node.start if isinstance(node.start, Node) else self.exact
        if not (exact := outer.within(node.face, (node.rows or ())[len(outer.rows) :])).lp.solve():
            return Verdict.INFEASIBLE
        return Solved(bound=max(value_of(self._top, exact.lp.point()), node.bound), start=exact)

    def _on_face(self, face: Face, solution: Solved) -> list[Open]:
        rounded, bound, children = self._rounded, solution.bound, list[Open]()
        face, least = rounded.priced(face, self._context.cutoff - bound)
        solution.pruned_bound = max(bound + least, self._context.cutoff)
        if (region := self._top.rejection(face)) is None:
            region = self._top.basis(face)  # Where these are tight, the decision settles the rest.
            rest = Face(face.tight | region.tight, face.slack)
            children = self._remainder(rest, (), rounded.vertex(), solution)
        for rise, child in rounded.outside(face, region):
            children.append(Open(bound + rise, child, start=solution.start))
        return children

    def _on_exact_node(
        self, exact: Node, is_remainder: bool, solution: Solved
    ) -> list[Open] | None:
        if not (is_remainder or plain_part(point := exact.lp.point())):
            left = self._remainder(exact.given, exact.rows, floats(point), solution)
            is_whole = len(left) == 1 and len(left[0].rows or ()) == len(exact.rows)
            if not is_whole:
                return left
        self._cover.count_exact_node()
        if isinstance(found := self._top.judge(exact), Optimum):
            self._decisions.offer(*found)
            return None
        children = [found] if isinstance(found, Node) else exact.outside(found)
        values = ((value_of(self._top, n.lp.point()), n) for n in children if n.lp.solve())
        return [Open(max(value, solution.bound), n.given, n.rows, start=n) for value, n in values]

    def _remainder(
        self, face: Face, rows: tuple[Inequality, ...], vertex: Floats, solution: Solved
    ) -> list[Open]:
        """Exact nodes for what its vertices do not rule out. The rest is above the incumbent."""
        parts = self._cover.remainder(face.tight, rows, vertex)
        solution.pruned_bound = min(solution.pruned_bound, self._context.objective)
        start = solution.start if isinstance(solution.start, Node) else None
        return [Open(solution.bound, face, rows + part, True, start) for part in parts]


def _text(numbers: Iterable[Any]) -> str:
    return " ".join(f"{int(number):x}" for number in numbers)


def _numbers(text: str) -> Integers:
    return np.array([mpz(word, 16) for word in text.split()], dtype=object)
