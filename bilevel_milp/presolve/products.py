"""Products of a bounded integer variable and an affine function, as linear rows.

For a binary `b` and `L <= e <= U`, McCormick's inequalities state `w = b e` exactly:

    L b <= w <= U b,        L (1 - b) <= e - w <= U (1 - b)

In a follower, `b` must be the leader's, and `w` and these rows are the follower's, which so stays
an LP. A general integer is first written in binary digits.

Without such bounds, `w = 0` or `e - w = 0` is required according to `b`. A follower has both rows,
each with a free term of the leader's. Of each row either that term or the multiplier is zero, so
the row that is not in force does not hold the follower.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bilevel_milp.engine import Context, Reduction
from bilevel_milp.expressions.intervals import Interval
from bilevel_milp.expressions.normal_form import Call, Factor, Sum, affine, column, total
from bilevel_milp.presolve.draft import Draft, Part, Restated
from bilevel_milp.presolve.implications import require_unless, rounded_up
from bilevel_milp.problem import LEADER, Duals, Problem

_MOST_VALUES = 2**16  # Of an integer that is written in binary digits.
_MOST_POWER = 4


@dataclass(frozen=True)
class IntegerProducts(Reduction[Problem, Problem]):
    """It takes the rows of both levels, and the leader's objective `with_objective`."""

    with_objective: bool = False

    def accepts(self, problem: Problem) -> bool:
        return bool(problem.columns.integer.any() and (self.with_objective or problem.expressions))

    def apply(self, problem: Problem, context: Context) -> Restated | None:
        products = _Products(draft := Draft(problem))
        for part in draft.nonlinear():
            context.keep_time()
            if part.row is not None or (self.with_objective and part.owner == LEADER):
                part.body = products.linearised(part.body, part)
        if len(draft.names) == len(problem.columns):
            return None
        duals = Duals(*map(np.array, products.duals))
        return Restated([draft.finished(duals=duals)], width=len(problem.columns))


class _Products:
    def __init__(self, draft: Draft) -> None:
        self._draft, duals = draft, draft.problem.duals
        self.duals: tuple[list[int], list[int]] = duals.columns.tolist(), duals.rows.tolist()
        self._known: dict[tuple[int, Sum, int], Sum] = {}
        self._digits: dict[int, Sum] = {}

    def linearised(self, body: Sum, part: Part) -> Sum:
        """The function with a column for each integer's products. Other terms stay as they are."""
        kept: list[Sum | float] = [body.constant]
        cofactors: dict[int, list[Sum]] = defaultdict(list)
        for monomial, weight in body.terms:
            term = Sum(((monomial, weight),))
            is_square = part.row is None and [power for _, power in monomial] == [2]
            if not is_square and len(factors := self._factors(monomial, part)) > 1:
                *first, last = factors
                one = reduce(lambda a, b: self.linearised(a * b, part), first)
                if one.is_affine:
                    term = self._collect(one * weight, last, part, cofactors)
            kept.append(term)
        return total([*kept, *(self._times(j, total(e), part) for j, e in cofactors.items())])

    def _factors(self, monomial: tuple[tuple[Factor, float], ...], part: Part) -> list[Sum]:
        """Affine factors, those of integers first; or none if the term has no such form."""
        factors = []
        for factor, power in monomial:
            if isinstance(factor, Call) or power not in range(1, _MOST_POWER + 1):
                return []
            base = column(factor) if isinstance(factor, int) else self.linearised(factor, part)
            factors += [base] * int(power)
        if not all(factor.is_affine for factor in factors):
            return []
        return sorted(factors, key=lambda e: not all(self._is_switch(j, part) for j in e.columns))

    def _collect(self, one: Sum, other: Sum, part: Part, cofactors: dict[int, list[Sum]]) -> Sum:
        """Multiply out. What has an integer factor goes to `cofactors`, and the rest comes back."""
        rest = [other * one.constant]
        for i, weight in one.linear.items():
            if self._is_switch(i, part):
                cofactors[i].append(other * weight)
                continue
            rest.append(column(i, weight) * other.constant)
            for j, its_weight in other.linear.items():
                if self._is_switch(j, part):
                    cofactors[j].append(column(i, weight * its_weight))
                else:
                    rest.append(column(i, weight * its_weight) * column(j))
        return total(rest)

    def _is_switch(self, j: int, part: Part) -> bool:
        draft = self._draft
        if not draft.integer[j] or (part.owner != LEADER and draft.owner[j] != LEADER):
            return False
        low, high = draft.range_of(column(j), LEADER)
        return high - low < _MOST_VALUES

    def _times(self, j: int, factor: Sum, part: Part) -> Sum:
        """Column `j` times an affine function."""
        digits, weights = self._in_binary(j), sorted(factor.linear.items())
        if not weights:
            return column(j) * factor.constant
        unit = max((weight for _, weight in weights), key=abs)
        e = affine((k, weight / unit) for k, weight in weights)
        each = (self._product(b, e, part) * weight for b, weight in digits.linear.items())
        return total([*each, e * digits.constant]) * unit + column(j) * factor.constant

    def _in_binary(self, j: int) -> Sum:
        if j not in self._digits:
            draft, name = self._draft, self._draft.names[j]
            low, high = (round(end) for end in draft.range_of(column(j), LEADER))
            self._digits[j] = column(j)
            if draft.bounds[j] != (0, 1):
                digits = (
                    draft.add_column(f"{name} digit {k}", LEADER, (0, 1), True) * 2.0**k
                    for k in range((high - low).bit_length())
                )
                self._digits[j] = total([*digits, low])
                draft.add_row(f"{name} in digits", LEADER, column(j) - self._digits[j], 0, 0)
        return self._digits[j]

    def _product(self, b: int, e: Sum, part: Part) -> Sum:
        draft = self._draft
        owner = part.owner if draft.uses_own(e, part.owner) else LEADER
        if (b, e, owner) in self._known:
            return self._known[b, e, owner]
        name, on = f"{part.name} times {draft.names[b]}", column(b)
        low, high = self._range(e, owner)
        whole = owner == LEADER and len(e.terms) == 1 and draft.integer[min(e.columns)]
        w = draft.add_column(name, owner, (min(low, 0.0), max(high, 0.0)), whole)
        for label, body, off in ((f"{name} off", w, on), (f"{name} on", e - w, -on + 1.0)):
            if math.isfinite(high - low):
                draft.add_row(f"{label} (lower)", owner, body - off * low, lower=0.0)
                draft.add_row(f"{label} (upper)", owner, body - off * high, upper=0.0)
            elif owner == LEADER:
                require_unless(draft, label, [off], body, 0.0, 0.0)
            else:
                self._switched_row(label, owner, body, off)
        self._known[b, e, owner] = w
        return w

    def _range(self, e: Sum, owner: int) -> Interval:
        """Where multipliers are variables, no new bound may be tight: it would share in them."""
        low, high = self._draft.range_of(e, owner)
        has_prices = owner != LEADER and len(self._draft.problem.duals.columns)
        size = max(abs(end) for end in (0.0, low, high) if math.isfinite(end))
        margin = (size / 8 or 1.0) if has_prices else 0.0
        return -rounded_up(margin - low), rounded_up(high + margin)

    def _switched_row(self, name: str, owner: int, body: Sum, off: Sum) -> None:
        """Hold a follower to `body = 0` unless `off` is 1."""
        draft = self._draft
        free, price = (draft.add_column(f"{name} {kind}", LEADER) for kind in ("term", "price"))
        self.duals[0].append(min(price.columns))
        self.duals[1].append(draft.add_row(name, owner, body - free, 0.0, 0.0))
        require_unless(draft, f"{name} term", [off], free, 0.0, 0.0)
        require_unless(draft, f"{name} price", [-off + 1.0], price, 0.0, 0.0)
