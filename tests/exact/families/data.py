"""Numbers as modellers write them. Here and in each family, `r` is a `random.Random`."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from tests.exact.algebra import Row, symbol


def tenths(r, least, most):
    """A decimal that a float does not hold exactly, as a rule."""
    return Fraction(r.randint(10 * least, 10 * most), 10)


def big_m(r):
    return r.choice([1, 1, 1, 2, 5]) * 10 ** r.randint(4, 8) if r.random() < 0.65 else 10**9


def money(r):
    """From 0.001 to 1e6."""
    return min(r.randint(1, 9) * Fraction(10) ** r.choice([-3, -3, -2, 0, 0, 1, 3, 5, 6]), 10**6)


def weighted(r, variables, least, most):
    """A sum of most of the variables, each with a whole or decimal weight that is not zero."""
    chosen = [v for v in variables if r.random() < 0.8] or [r.choice(variables)]
    draw = partial(tenths, r) if r.random() < 0.5 else r.randint
    return sum((draw(least, most) or 1) * v for v in chosen)


def set_cost(r, player, cost):
    """Either sense states the same preferences."""
    if r.random() < 0.3:
        player.maximise(-cost)
    else:
        player.minimise(cost)


def in_mixed_units(r, statement):
    """Give each continuous variable, row and follower's objective a unit of its own."""

    def unit():
        return Fraction(10) ** r.choice([-4, -3, -3, -1, 0, 0, 2, 3, 3, 4])

    old = {}
    for player in statement.players:
        for name, domain in player.variables.items():
            if not domain.integer:
                factor = unit()
                lower, upper = (b and b * factor for b in (domain.lower, domain.upper))
                player.variables[name] = replace(domain, lower=lower, upper=upper)
                old[name] = symbol(name) / factor
    for player in statement.players:
        player.rows = [Row(row.body.at(old) * unit(), row.sense) for row in player.rows]
        player.cost = player.cost.at(old) * (1 if player is statement.leader else unit())
    return statement
