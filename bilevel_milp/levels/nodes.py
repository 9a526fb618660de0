"""The nodes of an exact search: a face, and an LP that may have further inequalities."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce

from bilevel_milp.engine.exact_simplex import Inequality, Tableau
from bilevel_milp.levels.faces import Face
from bilevel_milp.levels.statement import Region, Statement, bits, members


class Node:
    """`lp` has the tight rows and the `rows`, and a slack row once that decides something.

    `given` is its face without penalties.
    """

    def __init__(
        self, statement: Statement, lp: Tableau, face: Face, rows: tuple[Inequality, ...] = ()
    ) -> None:
        self._statement, self.lp, self.given, self.rows = statement, lp, face, rows

    @cached_property
    def face(self) -> Face:
        """With the penalties of the solved LP."""
        return Face(self.given.tight, self.given.slack, self.lp.penalties())

    def within(self, face: Face, rows: Iterable[Inequality] = ()) -> Node:
        """The part of the node on a smaller face, and within further rows. It is not yet solved."""
        tight = (self._statement.rows[i] for i in members(face.tight & ~self.given.tight))
        lp = reduce(Tableau.where, rows := tuple(rows), reduce(Tableau.where_zero, tight, self.lp))
        return Node(self._statement, lp, face, self.rows + rows)

    def strictly(self) -> Node | None:
        """The node with its slack rows in the LP, if the optimum has any of them tight."""
        broken = members(self.face.slack & ~bits(self.face.penalties))
        rows = [Inequality(self._statement.rows[i], True) for i in broken]
        return self.within(self.given, rows) if rows else None

    def outside(self, region: Region) -> Iterator[Node]:
        """Disjoint children that cover all of the solved node outside the region."""
        face = self.face
        yield from map(self.within, face.outside(region))
        rest = (
            self.within(Face(face.tight | region.tight, face.slack | region.slack))
            if region.others
            else self
        )
        for each in region.others:
            yield (child := rest.within(rest.given, [each.negated()]))
            if child.lp.solve():  # Otherwise the inequality holds anyway.
                rest = rest.within(rest.given, [each])
