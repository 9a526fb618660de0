"""Nodes that are stored as their differences from the root: a path of changes of bounds.

See Bard (1998), section 3.2.6, on such data structures.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple, cast

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.dense import Start
from bilevel_milp.engine.states import States
from bilevel_milp.search.plain import from_bytes, to_bytes
from bilevel_milp.search.plugins import Relaxation, S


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
    basis: Start | States | None = None
    origin: Origin | None = None
    dual_basis: Start | States | None = None
    inherited: Floats | None = None
    """The parent's bounds for moves on pairs, which still hold."""
    failures: int = 0
    """How many LPs in a row, down to this node's parent, could not be solved."""


class PathRelaxation(Relaxation[Node, S]):
    """A relaxation whose nodes are paths. A step that several share is written once."""

    def encode(self, nodes: Sequence[Node]) -> bytes:
        """Inherited bounds stay behind, as they save next to no nodes."""
        steps: list[Path] = []
        places = {id(None): -1}
        for node in nodes:
            step, new = node.path, []
            while id(step) not in places:
                new.append(step)
                step = cast(Path, step.parent)
            for step in reversed(new):
                places[id(step)] = len(steps)
                steps.append(step)
        whole = (
            [places[id(step.parent)] for step in steps],
            [len(step.moves) for step in steps],
            [move for step in steps for move in step.moves],
            [places[id(node.path)] for node in nodes],
            [node.failures for node in nodes],
        )
        real = (
            [target for step in steps for target in step.targets],
            [(node.bound, *(node.origin or (-1, 0, 0))) for node in nodes],
        )
        return to_bytes([*(np.array(x, "<i4") for x in whole), *(np.array(x, "<f8") for x in real)])

    def decode(self, data: bytes, hints: bytes) -> list[Node]:
        parents, lengths, moves, ends, failures, targets, rest = (
            array.tolist() for array in from_bytes(data)
        )
        steps: list[Path] = []
        for parent, (first, last) in zip(parents, pairwise([0, *accumulate(lengths)]), strict=True):
            before = steps[parent] if parent >= 0 else None
            steps.append(Path(before, tuple(moves[first:last]), tuple(targets[first:last])))
        nodes = []
        for end, failed, (bound, move, *origin) in zip(ends, failures, rest, strict=True):
            made_by = Origin(int(move), *origin) if move >= 0 else None
            nodes.append(Node(bound, steps[end], origin=made_by, failures=failed))
        return nodes
