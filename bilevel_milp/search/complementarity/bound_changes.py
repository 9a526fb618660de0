"""Every branching decision of the search as a change of one bound, numbered once.

Such a *move* pushes one entry to a target. With `P` pairs and `K` integer columns:

    i           pair i's first member goes to zero
    P + i       its second member does
    2P + k      integer column k goes down to the next integer
    2P + K + k  it goes up

Each move has a `partner`, and every feasible point allows one of the two.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.search import Path
from bilevel_milp.search.complementarity.blocks import Blocks


class BoundChanges:
    """`entry` is a move's entry in the primal block, and `sign` is 1 if it pushes that down.

    With a split, the second members are not in that block and their moves are not `primal`.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.program = program = blocks.primal.program
        self.pairs = pairs = len(blocks.part)
        self.slacks = slacks = blocks.primal.slacks
        if blocks.dual is not None:
            slacks += slacks  # Stand-ins, so that the numbering is the same.
        self.integers = np.flatnonzero(program.integer)
        count = len(self.integers)
        self.entry = np.concatenate([slacks.entry, self.integers, self.integers])
        self.sign = np.concatenate([slacks.sign, np.ones(count), -np.ones(count)])
        self._bound = np.concatenate([slacks.bound, np.zeros(2 * count)])
        whole = np.tile(program.integrality[self.integers], 2)
        self._noise = np.concatenate([np.full(2 * pairs, tolerances.ZERO), whole])
        every = np.arange(len(self.entry))
        self.partner = every + np.repeat(
            [pairs, -pairs, count, -count], [pairs, pairs, count, count]
        )
        self.primal = (blocks.dual is None) | (every < pairs) | (every >= 2 * pairs)
        both = every[self.primal & self.primal[self.partner] & (every < self.partner)]
        self.two_ways = np.array([both, self.partner[both]])
        """Moves and their partners, a pair a column, where both are in the primal block."""
        continuous = np.concatenate([~program.integer, abs(program.matrix) @ ~program.integer > 0])
        self.switches = ~continuous[self.entry] & (every < pairs)
        """The moves on pairs that decide integers, as for a row that a binary switches on."""
        self._down, self._up = self.primal & (self.sign > 0), self.primal & (self.sign < 0)

    def __len__(self) -> int:
        return len(self.entry)

    def follow(self, path: Path) -> tuple[Floats, Floats, Mask, int]:
        """The primal block's bounds at the end of a path, the pairs' moves made, and how many
        moves on integers."""
        listed, values = path.unrolled()
        moves, targets = np.array(listed, dtype=int), np.array(values)
        lower, upper = self.program.bounds()
        down, up = self._down[moves], self._up[moves]
        np.minimum.at(upper, self.entry[moves[down]], targets[down])
        np.maximum.at(lower, self.entry[moves[up]], targets[up])
        made = np.zeros(len(self), dtype=bool)
        made[moves] = True
        made[2 * self.pairs :] = False
        return lower, upper, made, int(np.count_nonzero(moves >= 2 * self.pairs))

    def measure(self, values: Floats, ray: Floats | None = None) -> tuple[Floats, Floats]:
        """For each move, its target and how far that is from `values` (or from far along `ray`)."""
        here, targets, rest = values[self.entry], self._bound.copy(), slice(2 * self.pairs, None)
        if len(self.integers):
            sign = self.sign[rest]
            targets[rest] = sign * np.floor(sign * here[rest] + self._noise[rest])
        distances = self.sign * (here - targets)
        if ray is not None:
            rates = (self.sign * ray[self.entry])[: rest.start]
            distances[: rest.start] += np.maximum(rates, tolerances.CHECK) * (rates > 0)
        distances[(distances <= self._noise) | ~self.primal] = 0.0
        return targets, distances

    def extend(self, path: Path, moves: Ints | list[int], targets: Floats | None = None) -> Path:
        """The path with further moves. Moves on pairs need no `targets`."""
        values = (self._bound if targets is None else targets)[moves]
        return Path(path, tuple(np.asarray(moves).tolist()), tuple(values.tolist()))
