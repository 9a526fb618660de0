"""Nodes that are stored as their differences from the root: a path of changes of bounds.

See Bard (1998), section 3.2.6, on such data structures.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.dense import Start


class Path(NamedTuple):
    """Since `parent`, which bounds were moved, and where to. The relaxation numbers them."""

    parent: Path | None = None
    moves: tuple[int, ...] = ()
    targets: tuple[float, ...] = ()

    def unrolled(self) -> tuple[list[int], list[float]]:
        moves: list[int] = []
        targets: list[float] = []
        step: Path | None = self
        while step is not None:
            moves += step.moves
            targets += step.targets
            step = step.parent
        return moves, targets


class Origin(NamedTuple):
    """The move that made a node, how far it went, and the objective before it."""

    move: int
    distance: float
    objective: float


@dataclass(slots=True)
class Node:
    bound: float
    path: Path
    basis: Start | None = None
    origin: Origin | None = None
    dual_basis: Start | None = None
    inherited: Floats | None = None
    """The parent's bounds for moves on pairs, which still hold."""
    failures: int = 0
    """How many LPs in a row, down to this node's parent, could not be solved."""

    def portable(self) -> Node:
        """A copy for another process. Bases stay behind, and a long path would be too deep."""
        moves, targets = self.path.unrolled()
        path = Path(None, tuple(moves), tuple(targets))
        return replace(self, path=path, basis=None, dual_basis=None)
