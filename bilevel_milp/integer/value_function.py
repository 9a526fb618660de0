"""What one response says about every decision (Xu and Wang).

A response `y'` is a witness: at any `x`, either it breaks one of the follower's lines, or the
follower pays no more than `d'y'`. With an entry of its own for `d'y` and for each `A_i x`, every
case is a change of bounds.
"""

from __future__ import annotations

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, greatest, renumbered
from bilevel_milp.engine.lattice import last_within, steps_of
from bilevel_milp.integer.boxes import Split, around, first_broken, place_of
from bilevel_milp.reformulation.standard_form import StandardForm


class ValueFunctionDisjunction:
    """`program` is the relaxation with the column `value` for `d'y`, and rows for the `A_i x`."""

    def __init__(self, form: StandardForm) -> None:
        self._form, base, n = form, form.program, form.program.width
        linked = np.flatnonzero(np.diff(form.of_linking.indptr))
        lines = form.of_linking[linked]
        self._of_own, self._limit = form.of_own[linked], form.limit[linked]

        # A line with one linking variable needs no row: divided by its size, it bounds that one.
        alone, first = np.diff(lines.indptr) == 1, lines.indptr[:-1]
        factor, wide = np.where(alone, lines.data[first], 1.0), lines[~alone]
        self._size = np.abs(factor)
        self._lines = lines.copy()
        self._lines.data /= np.repeat(self._size, np.diff(lines.indptr))
        self._step = steps_of(self._lines, np.ones(len(form.linking), dtype=bool))
        least = -greatest(-self._of_own, base.lower[form.own], base.upper[form.own])
        self._highest = (self._limit - least) / self._size

        self.value, definition = n, np.zeros((1, n + 1))
        definition[0, form.own], definition[0, n] = form.cost, -1.0
        self.program = (
            base.with_columns(1, lower=-np.inf)
            .with_rows(definition, 0.0, 0.0)
            .with_rows(renumbered(wide, n + 1, form.linking))
        )
        rows = len(base.lower) + 1 + np.cumsum(~alone)
        entry = np.where(alone, form.linking[lines.indices[first]], rows)
        self._place = place_of(entry, factor, len(self.program.lower))

    def split(self, box: Floats, decision: Floats, response: Floats) -> Split:
        """Split on a response that is feasible at the integer `decision`."""
        form, step, activity = self._form, self._step, self._lines @ decision
        room = np.maximum((self._limit - self._of_own @ response) / self._size, activity)
        holds = last_within(room, step)
        highest = greatest(self._lines, -box[len(box) // 2 + form.linking], box[form.linking])
        highest = np.minimum(np.minimum(highest, self._highest), box[self._place])
        breakable = highest > holds + np.maximum(step / 2, tolerances.ZERO)

        # Without a step, a broken line is only known to be tight, which may not exclude the
        # decision. No epsilon is safe there, so fix the line's variables instead.
        close = breakable & (step == 0) & (room - activity <= tolerances.CHECK * (1 + abs(room)))
        if close.any():
            used = self._lines[close].indices
            if fixing := around(box, form.linking[used], decision[used]):
                return fixing
        chosen = np.flatnonzero(breakable & ~close)
        split = first_broken(self._place[chosen], holds[chosen], (holds + step)[chosen], len(box))
        noise = 4 * np.finfo(float).eps * np.abs(form.cost) @ np.abs(response)
        split[-1].append((self.value, float(form.cost @ response + noise)))
        return split
