"""The rules that prove a bound: weak duality at a leaf, a split, and a follower's response.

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

Case = tuple[str, int, Number]
"""For an integer column `j`, `("<=", j, k)` or `(">=", j, k)`. For the multiplier `u` of an
inequality, `("slack", u, 0)` or `("multiplier", u, 0)`, which says that this one is zero. And
`("cost", k, value)` says that follower `k` pays at most that for its own columns."""

Bounds = Mapping[int, tuple[Number, Number]]
"""For some entries, a lower and an upper bound in place of their own."""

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
    if kind == "cost":
        require(0 <= column < len(conditions.followers), "A case names no follower.")
        return Side(conditions.followers[column].cost, -1, value)
    if kind in ("<=", ">="):
        is_whole = column in conditions.integer and value.denominator == 1
        require(is_whole, "A case rounds a column that is no integer, or not to a whole number.")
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


def least(conditions: Conditions, terms: Form, bounds: Bounds, sign: int = 1) -> Number:
    """The least that `sign` times a sum over entries can be, with each at its better bound."""
    ends = {}
    for entry, a in terms.numerators.items():
        lower, upper = bounds.get(entry) or (conditions.lower[entry], conditions.upper[entry])
        if isinstance(end := lower if sign * a > 0 else upper, float):
            return -inf
        if end:
            ends[entry] = end
    whole = Form.of(ends)
    total = sum(a * terms.numerators[entry] for entry, a in whole.numerators.items())
    return Fraction(sign * total, whole.denominator * terms.denominator)


def is_empty(conditions: Conditions, bounds: Bounds) -> bool:
    return conditions.is_empty or any(lower > upper for lower, upper in bounds.values())


def leaf(conditions: Conditions, goal: Form, step: Step, weights: Mapping[int, Number]) -> Step:
    """A dual solution. Where there is no point it is a Farkas ray, which shows that `0 > 0`."""
    if is_empty(conditions, bounds := narrowed(conditions, step.cases)):
        return step
    if step.value == inf:
        zero = least(conditions, combination(conditions, Form({}, 1), weights), bounds)
        require(zero > 0, "The leaf's weights are no Farkas ray.")
    else:
        bound = least(conditions, combination(conditions, goal, weights), bounds)
        require(bound >= step.value, "The leaf's weights do not give its bound.")
    return step


def split(conditions: Conditions, case: Case, one: Step, other: Step) -> Step:
    """`one` may assume the case and `other` its opposite. Together they cover everything."""
    side_of(conditions, case)
    require(case[0] in _OPPOSITES, "The split's case has no opposite.")
    cases = (one.cases - {case}) | (other.cases - {opposite(case)})
    return Step(cases, min(one.value, other.value))


def response(
    conditions: Conditions, k: int, values: Mapping[int, Number], cases: frozenset[Case], step: Step
) -> Step:
    """Under the cases follower `k` can choose these values, so it pays no more than they cost."""
    columns, rows, cost, has_prices = conditions.followers[k]
    require(not has_prices, "The follower's cost depends on others, so a response shows nothing.")
    require(values.keys() <= columns, "The response sets a column that is not the follower's.")
    chosen = {j: values.get(j, 0) for j in columns}
    bounds = narrowed(conditions, cases) | {j: (value, value) for j, value in chosen.items()}
    for entry in (*columns, *rows):
        low, high = (
            sign * least(conditions, conditions.forms[entry], bounds, sign) for sign in (1, -1)
        )
        is_within = conditions.lower[entry] <= low and high <= conditions.upper[entry]
        require(is_within, f"The response may break a bound of entry {entry}.")
    paid = ("cost", k, conditions.forms[cost].at(chosen))
    return Step((step.cases - {paid}) | cases, step.value)
