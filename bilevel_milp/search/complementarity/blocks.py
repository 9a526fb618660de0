"""Primal and dual blocks: two LPs that meet only in the pairs, where the matrix allows that.

For a linear follower they are the primal block, with the slacks and the objective, and the dual
block, with the multipliers. The split is found from the matrix, so it serves any model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bilevel_milp.arrays import Floats, Ints, Mask, entry_parts
from bilevel_milp.engine import Complementarity, Program, Slacks

MANY_PAIRS = 1500
"""With so many, the first nodes take seconds, and a dive seldom ends at a good point."""


@dataclass(frozen=True, eq=False)
class Block:
    """A program, the pairs' members in it, and which of the system's entries it holds."""

    program: Program
    slacks: Slacks
    entries: Mask

    def with_zero(self, members: Ints) -> Block:
        lower, upper = self.slacks.at_zero(self.program, members)
        return replace(self, program=replace(self.program, lower=lower, upper=upper))


@dataclass(frozen=True, eq=False)
class Blocks:
    """With a split, each block has one member of each pair. Without, `dual` is None and `primal`
    has every `first` and then every `second`.

    `part` labels each pair with the connected part of the matrix that its `second` is in.
    """

    primal: Block
    dual: Block | None
    part: Ints
    width: int

    def join(self, primal: Floats, dual: Floats | None) -> Floats:
        """The system's columns, from the entries of each block."""
        entries = np.zeros(len(self.primal.entries))
        entries[self.primal.entries] = primal
        if self.dual is not None:
            entries[self.dual.entries] = dual
        return entries[: self.width]


def orient(system: Complementarity) -> Complementarity:
    """Swap the members of each pair whose `second` is near the objective or an integer."""
    part, leading = _parts(system.program)
    swap = leading[part[system.second.entry]] & ~leading[part[system.first.entry]]
    both, own = system.first + system.second, np.arange(len(swap))
    return replace(system, first=both[own + len(swap) * swap], second=both[own + len(swap) * ~swap])


def split(system: Complementarity) -> Blocks:
    program, first, second = system.program, system.first, system.second
    part, leading = _parts(program)
    leading[part[first.entry]] = True
    labels = part[second.entry]
    if not len(labels) or leading[labels].any():
        whole = Block(program, first + second, np.ones(len(part), dtype=bool))
        return Blocks(whole, None, labels, program.width)
    in_dual = np.isin(part, labels)
    return Blocks(
        _block(program, first, ~in_dual), _block(program, second, in_dual), labels, program.width
    )


def _parts(program: Program) -> tuple[Ints, Mask]:
    """Each entry's connected part, and which parts hold a cost or an integer."""
    n, part = program.width, entry_parts(program.matrix)
    leading = np.zeros(len(part), dtype=bool)
    if program.hessian is not None:
        leading[part[program.hessian.indices]] = True
    leading[part[:n][(program.cost != 0) | program.integer]] = True
    return part, leading


def _block(program: Program, slacks: Slacks, entries: Mask) -> Block:
    place = np.cumsum(entries) - 1
    return Block(program.part(entries), replace(slacks, entry=place[slacks.entry]), entries)
