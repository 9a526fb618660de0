"""Rows that hold only while an integer expression is zero: `off = 0` implies `g(z) <= b`.

If `g(z) <= b + M` is proved, that is the row `g(z) - M off <= b`. Otherwise a new column `v >= 0`
takes the place of `M off`, and the search branches on the pair `off = 1` or `v + off = 0`. All rows
with the same `off` share it.
"""

import math
from decimal import ROUND_CEILING, Context

from bilevel_milp.expressions.intervals import POSITIVE
from bilevel_milp.expressions.normal_form import Sum
from bilevel_milp.logic import Pair
from bilevel_milp.presolve.draft import Draft
from bilevel_milp.problem import LEADER

_DIGITS = Context(prec=3, rounding=ROUND_CEILING)


def rounded_up(value: float) -> float:
    """To three digits, once the last few, which are noise of interval arithmetic, are dropped."""
    return float(_DIGITS.create_decimal(f"{value:.9e}")) if math.isfinite(value) else value


def require_unless(
    draft: Draft, name: str, offs: list[Sum], body: Sum, lower: float, upper: float
) -> None:
    """Make `lower <= body <= upper` a row of the leader, unless one of the binary `offs` is 1."""
    least, most = draft.range_of(body, LEADER)
    for side, sign, limit, reach in (("upper", 1, upper, most), ("lower", -1, -lower, -least)):
        if limit == math.inf or reach <= limit:
            continue
        label, relaxed = f"{name} ({side})", body * sign
        for off in offs:
            if reach < math.inf:
                relaxed -= off * rounded_up(reach - limit)
            else:
                relaxed -= _excess(draft, name, off)
        draft.add_row(label, LEADER, relaxed, upper=limit)


def _excess(draft: Draft, name: str, off: Sum) -> Sum:
    """A column that may be positive only where `off` is 1."""
    if off not in draft.excesses:
        excess = draft.excesses[off] = draft.add_column(f"{name} excess", LEADER, POSITIVE)
        in_force = draft.add_row(f"{name} in force", LEADER, -off + 1.0, lower=0.0)
        draft.pairs.append(Pair(in_force, draft.add_row(f"{name} relaxed", LEADER, excess + off)))
    return draft.excesses[off]
