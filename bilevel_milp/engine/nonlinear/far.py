"""Relaxations that keep far numbers from SCIP. Each point of the system is still a point after.

A far bound, the coefficient of a binary in a big-M row, and a steep term's value beyond some size
are each replaced by a column `w`, of which only `w >= FAR` is known. So a far constraint of a
follower may have a multiplier wherever its body is `FAR` or more, and has none elsewhere.
"""

import math

from bilevel_milp import tolerances
from bilevel_milp.engine.nonlinear.system import Row, System, same_columns
from bilevel_milp.expressions.intervals import POSITIVE, Box, enclose
from bilevel_milp.expressions.normal_form import (
    FORMS,
    Call,
    Sum,
    column,
    column_of,
    power_of_two,
    substituted,
    total,
)

FAR = tolerances.SCIP_LARGEST
_STEEPEST = math.log(10 * FAR)  # The largest argument of `exp`.
_HIGHEST = 1e3 * FAR  # The largest value of a power above the second.


def cap_steep_terms(system: System, implied: Box) -> None:
    """Past `t = c`, `exp(t)` is only known to be at least `exp(c)`. High powers, and the slope
    of a root, are treated alike."""
    box, known = list(implied), dict[tuple[Sum, float], tuple[Sum, Sum]]()

    def capped(argument: Sum, limit: float) -> tuple[Sum, Sum]:
        """`max(limit - argument, 0)`, and a column that is zero where that is not."""
        if (argument, limit) not in known:
            room, beyond, extra = (system.add_column() for _ in range(3))
            box.extend([POSITIVE] * 3)
            system.add_row(argument + column(room) - column(beyond), limit, limit)
            system.pairs += [(room, beyond), (room, extra)]
            known[argument, limit] = column(room), column(extra)
        return known[argument, limit]

    def exp(argument: Sum) -> Sum:
        if enclose(argument, box)[1] <= _STEEPEST:
            return FORMS["exp"](argument)
        room, extra = capped(argument, _STEEPEST)
        return FORMS["exp"](-room + _STEEPEST) + extra

    def high_power(base: Sum, exponent: float) -> Sum:
        limit, (low, high), rest = _HIGHEST ** (1 / exponent), enclose(base, box), Sum()
        if high > limit:
            room, rest = capped(base, limit)
            base = -room + limit
        if low < -limit and exponent % 1 == 0:
            room, extra = capped(-base, limit)
            base, rest = room - limit, rest + extra * (-1.0 if exponent % 2 else 1.0)
        return FORMS["power"](base, exponent) + rest

    def power(base: Sum, exponent: float) -> Sum:
        if exponent > 2:
            return high_power(base, exponent)
        least = tolerances.CHECK
        if exponent > 0 or exponent % 1 == 0 or enclose(base, box)[0] >= least:
            return FORMS["power"](base, exponent)
        system.add_row(base, 0.0, math.inf)
        room, extra = capped(-base, -least)
        return FORMS["power"](room + least, exponent) + extra

    def change(body: Sum) -> Sum:
        if not any(isinstance(f, Call) or p > 2 or (p < 0 and p % 1) for f, p in body.factors()):
            return body
        return substituted(body, same_columns(body), exp=exp, power=power)

    # In the objective a steep term is what outgrows the others, and it forces no column far out.
    objective, system.objective = system.objective, Sum()
    system.rewrite(change)
    system.objective = objective


def relax_far_rows(system: System, implied: Box) -> None:
    """Rows have been scaled, so that a far number is far beside the rest of its row."""
    slacks, rows, system.rows = system.slacks(), system.rows, []
    implied = implied + system.box[len(implied) :]
    for i, (body, lower, upper, kind) in enumerate(rows):
        if i in slacks:
            slack, weight = slacks[i], next(w for m, w in body.terms if column_of(m) == slacks[i])
            excess = (body - column(slack, weight) - lower) * math.copysign(1, weight)
            if (relaxed := _relaxed(excess, system, implied)) is not None:
                system.box[slack] = POSITIVE
                system.add_row(relaxed + column(slack, min(abs(weight), 1.0)), kind=kind)
                continue
        elif lower < upper:
            sides = [side for side in (body - upper, -body + lower) if side.constant > -math.inf]
            near = [side for side in sides if not _is_always_far(side, system)]
            changed = [_relaxed(side, system, implied) for side in near]
            if len(near) < len(sides) or any(new is not None for new in changed):
                for new, old in zip(changed, near, strict=True):
                    system.add_row(old if new is None else new, -math.inf, 0.0, kind)
                continue
        system.rows.append(Row(body, lower, upper, kind))


def gates(body: Sum, system: System) -> dict[int, float]:
    """The integer columns whose weights are far beside those of all the continuous terms."""
    columns = [column_of(monomial) for monomial, _ in body.terms]
    whole = {
        j: weight
        for j, (_, weight) in zip(columns, body.terms, strict=True)
        if j is not None and system.integer[j]
    }
    others = [abs(w) for j, (_, w) in zip(columns, body.terms, strict=True) if j not in whole]
    size = max(others, default=min(map(abs, whole.values()), default=1.0))
    return {j: weight for j, weight in whole.items() if abs(weight) > FAR * power_of_two(size)}


def _is_always_far(excess: Sum, system: System) -> bool:
    """An inequality with such a side says nothing once it is relaxed."""
    return excess.constant < -FAR and not gates(excess, system)


def _relaxed(excess: Sum, system: System, implied: Box) -> Sum | None:
    """A row `excess <= 0` without its far numbers, or None if it has none that can go.

    Write it `h - sum(M_k t_k) <= 0`, where `t_k` is an integer's distance from the bound at which
    the row is tightest. If `h` stays below a modest number, that number serves for each `M_k`.
    """
    opening = {}
    for j, weight in gates(excess, system).items():
        if abs(weight) > FAR and math.isfinite(end := system.box[j][weight > 0]):
            opening[j] = (column(j) - end) * -math.copysign(1, weight)
            excess -= (column(j) - end) * weight
    if excess.constant > FAR or not (opening or excess.constant < -FAR):
        return None
    if excess.constant < -FAR:  # The row is far whatever the integers are.
        return Sum(excess.terms) - column(system.add_column((FAR, math.inf)))
    if (reach := max(enclose(excess, implied)[1], 0.0) + 1) <= FAR:
        return excess - total(opening.values()) * reach
    if any(system.box[j][1] - system.box[j][0] > 1 for j in opening):
        return None
    for is_open in opening.values():
        extra, shut = system.add_column(), system.add_column((0.0, 1.0))
        system.add_row(column(shut) + is_open, 1.0, 1.0)
        system.pairs.append((shut, extra))
        excess -= is_open * FAR + column(extra)
    return excess
