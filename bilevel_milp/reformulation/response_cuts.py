"""The value-function disjunction for a response `v(x)` that follows the leader's decision.

At any `x`, either `v(x)` breaks a row or a bound of the follower, or an optimal response costs no
more than it does:

    g_i(x, v(x)) > 0 for some i,    or    f(x, y) <= f(x, v(x))

Each `g_i(x, v(x))` is an escape. See Mitsos, Lemonidis and Barton.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.nonlinear.global_minimum import INEXACT
from bilevel_milp.engine.nonlinear.safe_range import ORDINARY
from bilevel_milp.engine.nonlinear.system import System
from bilevel_milp.expressions.intervals import Box, range_of
from bilevel_milp.expressions.normal_form import (
    FORMS,
    Sum,
    column,
    derivative,
    replaced,
    total,
)
from bilevel_milp.reformulation.escapes import Escape


class Precision(NamedTuple):
    """SCIP's tolerance on the rows, a factor on the cuts that makes it count for less, and by how
    much a response must break a row to be infeasible."""

    tolerance: float
    zoom: float = 1.0
    margin: float = tolerances.STRICT

    def unit(self, size: float) -> float:
        """What a cut is divided by, for a follower whose cost has this size."""
        return max(min(size, 1.0), size / ORDINARY) / self.zoom

    def resolution(self, size: float) -> float:
        """The least gain that a cut can rule out."""
        return 2 * self.tolerance * self.unit(size)


@dataclass(eq=False)
class Cut:
    """`cost` is `f(x, y)`, `rival` is `f(x, v(x))`, and `size` is how large they are."""

    cost: Sum
    rival: Sum
    size: float
    escapes: list[Escape]

    @staticmethod
    def of(
        cost: Sum, sides: Iterable[Sum], response: Mapping[int, Sum], size: float, system: System
    ) -> "Cut":
        """For a follower with the rows and bounds `side <= 0`, within the system's box."""
        found = (Escape.of(row, response, i, system) for i, row in enumerate(sides))
        return Cut(cost, replaced(cost, response), size, list(filter(None, found)))

    def gain(self, point: Floats) -> float:
        return self.cost.at(point) - self.rival.at(point)

    def drift(self, point: Floats, decision: Iterable[int]) -> float:
        """By what share SCIP's rounding may move a decision that this cut holds in place.

        It is zero unless the variables that the decision moves have far larger terms of their own.
        """
        gain, theirs = self.cost - self.rival, frozenset(decision)
        slope = sum(
            abs(derivative(gain, j).at(point)) * max(abs(point[j]), 1.0)
            for j in theirs & gain.columns
        )
        terms = [Sum((term,)) for term in self.cost.terms]
        moved = {j for term in terms if term.columns & theirs for j in term.columns}
        own = (t for t in terms if t.columns & moved and not (t.is_affine or t.columns & theirs))
        large = max((abs(term.at(point)) for term in own), default=0.0)
        is_active = abs(self.gain(point)) <= tolerances.CHECK * large
        is_dwarfed = large > ORDINARY * max(slope, 1.0) and slope > 0
        return tolerances.TIGHT * large / slope if is_active and is_dwarfed else 0.0

    def touching(self, point: Floats, within: float = tolerances.CHECK) -> list[Escape]:
        """The escapes that are about zero at the point, or more."""
        return [e for e in self.escapes if not e.depth(point) < -within]

    def taken(self, point: Floats) -> Escape | None:
        """The escape with a margin that the point needs, and holds with nothing to spare."""
        escape = max(self.escapes, key=lambda each: each.body.at(point), default=None)
        is_close = escape and 0 < escape.body.at(point) < tolerances.CHECK * escape.width
        return escape if is_close and self.gain(point) > 0 else None

    def is_barely_escaped(self, point: Floats, allowed: float) -> bool:
        """Whether the follower would gain by a response that usual tolerances call feasible."""
        if any(escape.is_whole for escape in self.touching(point)):
            return False
        depth = max((e.depth(point) for e in self.escapes), default=-math.inf)
        explained = 100 * max(depth, 0.0) * self.size  # By leaving the rows that far.
        is_near = -tolerances.CHECK < depth < tolerances.MARGIN / 2
        return is_near and self.gain(point) > allowed + explained

    def sharpen(self, point: Floats) -> bool:
        """Give a width to the escapes that cross zero at the point, and say if there are any."""
        return sum(escape.sharpen(point) for escape in self.touching(point)) > 0

    def add_to(self, system: System, box: Box, precision: Precision) -> None:
        """`box` holds the values of the problem's columns."""
        domains = _Domains(system, box)
        rows = [(domains.guarded(self.rival) - self.cost) * (1 / precision.unit(self.size))]
        rows += [domains.guarded(e.body) - precision.margin * e.width for e in self.escapes]
        rows += domains.escapes
        if len(rows) == 1:
            system.add_row(rows[0], 0.0, math.inf, INEXACT)
            return
        chosen = []
        for body in rows:
            most = max(-range_of(body, domains.box)[0], 0.0) * 1.01
            slack, choice = system.add_column((0.0, most)), system.add_column((0.0, 1.0))
            system.integer[choice] = True
            system.add_row(body + column(slack), 0.0, math.inf, INEXACT)
            system.pairs.append((slack, choice))
            chosen.append(column(choice))
        system.add_row(total(chosen), 1.0, 1.0)


class _Domains:
    """SCIP would rule out each `x` at which a term of a cut has no value. So an argument that may
    leave its domain is kept inside it, and leaving it is a further escape."""

    def __init__(self, system: System, box: Box) -> None:
        self._system, self._inside = system, dict[Sum, Sum]()
        self.box, self.escapes = [*box, *system.box[len(box) :]], list[Sum]()

    def guarded(self, body: Sum) -> Sum:
        return replaced(body, {}, log=self._log, power=self._power)

    def _log(self, argument: Sum) -> Sum:
        return FORMS["log"](self._at_least(argument, tolerances.CHECK))

    def _power(self, base: Sum, exponent: float) -> Sum:
        if exponent % 1:
            base = self._at_least(base, 0.0 if exponent > 0 else tolerances.CHECK)
        elif exponent < 0:
            low, high = range_of(base, self.box)
            sign = -1.0 if -low > high else 1.0
            base = self._at_least(base * sign, tolerances.CHECK) * sign
        return FORMS["power"](base, exponent)

    def _at_least(self, argument: Sum, least: float) -> Sum:
        if range_of(argument, self.box)[0] >= least:
            return argument
        if argument not in self._inside:
            system = self._system
            short, beyond = system.add_column(), system.add_column()
            self.box += system.box[len(self.box) :]
            system.add_row(argument + column(short) - column(beyond), least, least)
            system.pairs.append((short, beyond))
            self.escapes.append(-argument + least)
            self._inside[argument] = column(beyond) + least
        return self._inside[argument]
