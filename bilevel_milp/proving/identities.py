"""Price times quantity in exact arithmetic: the weights of the identities that cancel each product.

`reformulation.revenue` chooses the identities by an LP. Their weights then solve a linear system.
"""

from collections.abc import Iterable

from gmpy2 import mpq

from bilevel_milp.engine import Context
from bilevel_milp.engine.verify.factors import Factors, Vector
from bilevel_milp.errors import UnsupportedError, listing
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.revenue import cancelling_identities, convex_objective
from bilevel_milp.replay.conditions import Conditions, Number

Identity = tuple[int, int, Number]
"""A column, an entry, and the weight of their product."""


def exact_identities(system: KKT, conditions: Conditions, context: Context) -> list[Identity]:
    """Those that make the leader's objective linear. Raise if there are none."""
    if not conditions.products:
        return []
    width, names = conditions.width, system.problem.columns.names
    target = {i * width + j: -a for (i, j), a in conditions.products.items()}
    left: Vector = {}
    for columns, entries in cancelling_identities(system, context):
        chosen = list(zip(columns.tolist(), entries.tolist(), strict=True))
        products = {k: _products(conditions, *identity) for k, identity in enumerate(chosen)}
        weights = Factors(products, lambda work: context.keep_time()).combination(target)
        left = dict(target)
        for k, weight in weights.items():
            for key, a in products[k].items():
                left[key] = left.get(key, 0) - weight * a
        if not any(left.values()):
            return [(*chosen[k], weight) for k, weight in sorted(weights.items())]

    def named(keys: Iterable[int]) -> str:
        return listing(f"{names[key // width]}*{names[key % width]}" for key in keys)

    if left:
        which = named([key for key in target if left[key]] or target)
        why = "remove only up to rounding. Give the products coefficients that are short decimals"
    else:
        culprit = convex_objective(system, context)
        squares = [key for key in target if key // width == key % width]
        which = listing([culprit]) if isinstance(culprit, str) else named(squares or target)
        why = "do not remove. Make the objective linear"
    raise UnsupportedError(
        f"A certificate cannot handle {which} in '{system.problem.leader.name}', which the "
        f"followers' optimality conditions {why}, or solve without `certificate`."
    )


def _products(conditions: Conditions, column: int, entry: int) -> Vector:
    """The terms of `column * entry`, with a number for each two columns."""
    form, width = conditions.forms[entry], conditions.width
    return {
        min(j, column) * width + max(j, column): mpq(a, form.denominator)
        for j, a in form.numerators.items()
    }
