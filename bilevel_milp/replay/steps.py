"""The two rules that prove a bound: weak duality at a leaf, and the cover of a split.

A *goal* is a linear function. A `Step` says that the goal is at least `value` at every point of the
conditions that meets all its `cases`. A `value` of `inf` says that there is no such point.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import inf
from typing import NamedTuple

from bilevel_milp.replay import require
from bilevel_milp.replay.conditions import Conditions, Form, Number, Side

Case = tuple[str, int, int]
"""For an integer column `j`, `("<=", j, k)` or `(">=", j, k)`. For the multiplier `u` of an
inequality, `("slack", u, 0)` or `("multiplier", u, 0)`, which says that this one is zero."""

_OPPOSITES = {
    "<=": (">=", 1),
    ">=": ("<=", -1),
    "slack": ("multiplier", 0),
    "multiplier": ("slack", 0),
}


class Step(NamedTuple):
    cases: frozenset[Case]
    value: Number


def opposite(case: Case) -> Case:
    """Every point of the conditions meets a case or its opposite."""
    kind, shift = _OPPOSITES[case[0]]
    return kind, case[1], case[2] + shift


def side_of(conditions: Conditions, case: Case) -> Side:
    """The bound that a case sets."""
    kind, column, value = case
    if kind in ("<=", ">="):
        require(column in conditions.integer, "A case rounds a column that is not an integer.")
        return Side(column, 1 if kind == ">=" else -1, value)
    is_pair = kind in ("slack", "multiplier") and column in conditions.pairs and value == 0
    require(is_pair, "A case is neither of an integer nor of a pair.")
    entry, sign, bound = conditions.pairs[column]
    return Side(entry, -sign, bound) if kind == "slack" else Side(column, -1, 0)


def narrowed(conditions: Conditions, cases: Iterable[Case]) -> dict[int, tuple[Number, Number]]:
    """The lower and upper bound of each entry that the cases touch."""
    bounds: dict[int, tuple[Number, Number]] = {}
    for entry, sign, bound in (side_of(conditions, case) for case in cases):
        lower, upper = bounds.get(entry) or (conditions.lower[entry], conditions.upper[entry])
        bounds[entry] = (max(lower, bound), upper) if sign > 0 else (lower, min(upper, bound))
    return bounds


def combination(conditions: Conditions, goal: Form, weights: Mapping[int, Number]) -> Form:
    """The goal as a sum over entries: the weighted ones, and the columns for what is left."""
    forms = conditions.forms
    scaled = Form.of(
        {entry: weight / forms[entry].denominator for entry, weight in weights.items()}
    )
    total: dict[int, int] = defaultdict(int)
    for j, a in goal.numerators.items():
        total[j] = a * scaled.denominator
    for entry, weight in scaled.numerators.items():
        weight *= goal.denominator
        total[entry] += weight * forms[entry].denominator
        for j, a in forms[entry].numerators.items():
            total[j] -= weight * a
    return Form({e: a for e, a in total.items() if a}, scaled.denominator * goal.denominator)


def least(conditions: Conditions, terms: Form, cases: Iterable[Case]) -> Number:
    """The least that a sum over entries can be, with each of them at its better bound."""
    bounds, ends = narrowed(conditions, cases), {}
    if conditions.is_empty or any(lower > upper for lower, upper in bounds.values()):
        return inf
    for entry, a in terms.numerators.items():
        lower, upper = bounds.get(entry) or (conditions.lower[entry], conditions.upper[entry])
        if isinstance(end := lower if a > 0 else upper, float):
            return -inf
        if end:
            ends[entry] = end
    whole = Form.of(ends)
    total = sum(a * terms.numerators[entry] for entry, a in whole.numerators.items())
    return Fraction(total, whole.denominator * terms.denominator)


def leaf(conditions: Conditions, goal: Form, step: Step, weights: Mapping[int, Number]) -> Step:
    """A dual solution. Without a point it is a Farkas ray, which shows that `0 > 0`."""
    if step.value == inf:
        zero = least(conditions, combination(conditions, Form({}, 1), weights), step.cases)
        require(zero > 0, "The leaf's weights are no Farkas ray.")
    else:
        bound = least(conditions, combination(conditions, goal, weights), step.cases)
        require(bound >= step.value, "The leaf's weights do not give its bound.")
    return step


def split(conditions: Conditions, case: Case, one: Step, other: Step) -> Step:
    """`one` may assume the case and `other` its opposite. Together they cover everything."""
    side_of(conditions, case)
    cases = (one.cases - {case}) | (other.cases - {opposite(case)})
    return Step(cases, min(one.value, other.value))
