"""An independent part of the conditions, both in exact numbers and as scaled floats."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from gmpy2 import mpq
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Complementarity, Program, Scaling, Slacks
from bilevel_milp.engine.verify.factors import Vector
from bilevel_milp.replay.conditions import Conditions, Form, Number
from bilevel_milp.replay.steps import Case, narrowed


class Part:
    """The scaled `system` numbers its entries from zero. `entries` has the numbers that they have
    in the `conditions`, and so do all exact data here but the `matrix` and the `cost`.

    Attributes:
        goal: The part's share of the leader's objective.
        multipliers, integers: The column of each pair's multiplier, and the integer columns.
    """

    def __init__(
        self, conditions: Conditions, cost: Form, entries: Ints, system: Complementarity
    ) -> None:
        self.conditions, self.entries = conditions, entries.tolist()
        self.scaling, self.width = Scaling.of(system.program), system.program.width
        self.system = self.scaling.system(system)
        self.place = {entry: k for k, entry in enumerate(self.entries)}
        self.columns, self.rows = self.entries[: self.width], self.entries[self.width :]
        own = {j: cost.numerators[j] for j in self.columns if j in cost.numerators}
        self.goal = Form(own, cost.denominator)
        self.cost = {self.place[j]: mpq(a, cost.denominator) for j, a in own.items()}
        self.multipliers: list[int] = entries[system.second.entry].tolist()
        self.integers: list[int] = entries[system.program.integer.nonzero()[0]].tolist()

    @staticmethod
    def of_rows(conditions: Conditions, cost: Form, rows: list[int], more: Iterable[int]) -> "Part":
        """The LP of these rows, on their columns, the cost's and some `more`. It has no pairs."""
        forms = [conditions.forms[row] for row in rows]
        columns = sorted({*more, *cost.numerators, *(j for form in forms for j in form.numerators)})
        place, entries = {j: k for k, j in enumerate(columns)}, columns + rows
        data = [a / form.denominator for form in forms for a in form.numerators.values()]
        indices = np.array([place[j] for form in forms for j in form.numerators], dtype=int)
        starts = np.cumsum([0, *(len(form.numerators) for form in forms)])
        program = Program(
            np.array([cost.numerators.get(j, 0) / cost.denominator for j in columns]),
            sparse.csr_array((np.array(data), indices, starts), (len(rows), len(columns))),
            np.array([conditions.lower[entry] for entry in entries], dtype=float),
            np.array([conditions.upper[entry] for entry in entries], dtype=float),
            np.array([j in conditions.integer for j in columns], dtype=bool),
        )
        none = Slacks.above_zero(np.zeros(0, dtype=int))
        return Part(conditions, cost, np.array(entries), Complementarity(program, none, none))

    @cached_property
    def matrix(self) -> list[Vector]:
        """By entry, its column of `A z - r = 0`."""
        columns: list[Vector] = [{} for _ in self.columns]
        for i, form in enumerate(self.conditions.forms[row] for row in self.rows):
            for j, a in form.numerators.items():
                columns[self.place[j]][i] = mpq(a, form.denominator)
        return columns + [{i: mpq(-1)} for i in range(len(self.rows))]

    def bounds(self, cases: Iterable[Case]) -> tuple[Floats, Floats]:
        """Those of the scaled system, under the cases."""
        lower, upper = self.system.program.bounds()
        for entry, (low, high) in narrowed(self.conditions, cases).items():
            if (k := self.place.get(entry)) is not None:
                unit = self.scaling.unit.item(k)
                lower[k], upper[k] = float(low) / unit, float(high) / unit
        return lower, upper

    def scaled(self, value: Number, towards: float) -> float:
        """A value of the goal in the system's unit, rounded towards `inf` or `-inf`."""
        return rounded(value, towards) / self.scaling.objective_unit

    def scaled_point(self, point: Floats) -> Floats:
        """The system's columns from the problem's, with zero for the multipliers."""
        values = [point.item(j) if j < len(point) else 0.0 for j in self.columns]
        return np.array(values) / self.scaling.unit[: self.width]


def rounded(value: Number, towards: float) -> float:
    """The nearest float on the side of `towards`."""
    near = float(value)
    is_on_that_side = near >= value if towards > 0 else near <= value
    return near if is_on_that_side else math.nextafter(near, towards)
