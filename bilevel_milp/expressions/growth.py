"""How a function of one column `t` grows as `t` goes to infinity: like `t^k (log t)^l`."""

import math
from typing import NamedTuple

from bilevel_milp.expressions.normal_form import Call, Factor, Sum

_BOUNDED = (0.0, 0.0)


class UnknownGrowthError(Exception):
    """The rules do not settle it, or the function may have no value for large `t`."""


class Growth(NamedTuple):
    """`order` is `(k, l)`, and `k` is infinite for an exponential. `sign` is the function's for
    large `t`. Where it is zero, the sign is not known and `order` only limits the size."""

    order: tuple[float, float]
    sign: float

    def limit(self) -> float | None:
        """An infinity, if the function goes there."""
        return self.sign * math.inf if self.sign and self.order > _BOUNDED else None


def growth(function: Sum) -> Growth:
    parts = [Growth(_BOUNDED, math.copysign(1, function.constant))] if function.constant else []
    for monomial, weight in function.terms:
        power_of_t, power_of_log, sign = 0.0, 0.0, math.copysign(1, weight)
        for factor, power in monomial:
            order, own_sign = _of_factor(factor)
            if (power < 0 and not own_sign) or (power % 1 and own_sign <= 0):
                raise UnknownGrowthError
            power_of_t += power * order[0]
            power_of_log += power * order[1]
            sign *= own_sign**power
        if math.isnan(power_of_t):
            raise UnknownGrowthError
        parts.append(Growth((power_of_t, 0.0 if math.isinf(power_of_t) else power_of_log), sign))
    order = max((part.order for part in parts), default=_BOUNDED)
    signs = {part.sign for part in parts if part.order == order}
    return Growth(order, signs.pop() if len(signs) == 1 else 0.0)


def _of_factor(factor: Factor) -> Growth:
    if isinstance(factor, int):
        return Growth((1.0, 0.0), 1.0)
    if not isinstance(factor, Call):
        return growth(factor)
    order, sign = growth(factor.argument)
    if factor.name == "abs":
        return Growth(order, abs(sign))
    if factor.name == "log" and sign > 0 and 0 < abs(order[0]) < math.inf:
        return Growth((0.0, 1.0), math.copysign(1, order[0]))
    if factor.name == "exp" and sign and order[0] > 0:
        return Growth((sign * math.inf, 0.0), 1.0)
    if factor.name in ("sin", "cos") or (order <= _BOUNDED and factor.name == "exp"):
        return Growth(_BOUNDED, 0.0)
    raise UnknownGrowthError
