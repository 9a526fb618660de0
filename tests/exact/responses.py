"""The points at which every follower responds optimally, as a union of polyhedra."""

from math import ceil, floor, inf

from tests.exact.algebra import symbol
from tests.exact.polyhedron import Polyhedron, Undecided

MARGIN = symbol("(margin)")  # A strict inequality holds by at least this much.
MOST_VALUES = 200  # Of one integer variable.


def assignments(region, names):
    """Each way to give these variables integer values, with what it leaves of the region."""
    if not region:
        return
    if not names:
        yield {}, region
        return
    variable = symbol(names[0])
    least, most = region.minimum(variable), region.maximum(variable)
    if most - least > MOST_VALUES:
        raise Undecided(f"{names[0]} has too many values to enumerate.")
    for value in range(ceil(least), floor(most) + 1):
        for values, rest in assignments(region.where(variable == value), names[1:]):
            yield {names[0]: value, **values}, rest


class Responses:
    """The optimal responses within a `region`, in which the followers' `rows` must hold.

    `pieces(region, decision, promising)` yields polyhedra that cover them, and may leave out any
    part that is not `promising`. `known` names the variables of the leader that `decision` fixes.
    """

    def __init__(self, statement, known):
        self.leader = statement.leader
        self.follower = first = statement.followers[0]
        self.rows = [row for follower in statement.followers for row in follower.limits]
        linear = first.cost.degree <= 1 and len(statement.followers) == 1 and not statement.prices
        linking = {name for row in first.rows for name in row.body.names} - set(first.variables)
        if linear and linking <= set(known):
            self.pieces = self._by_solving
        elif linear and first.integers:
            self.pieces = self._by_elimination
        elif any(follower.integers for follower in statement.followers):
            raise Undecided("An integer follower must be alone, linear and without prices.")
        else:
            conditions, self.pairs = optimality_conditions(statement)
            self.rows += conditions
            self.pieces = self._by_complementarity

    def _feasible(self, decision):
        return Polyhedron().where(*(row.at(decision) for row in self.follower.limits))

    @property
    def _own_cost(self):
        cost = self.follower.cost
        return cost.at({name: 0 for name in cost.names if name not in self.follower.variables})

    def _by_solving(self, region, decision, promising):
        """The follower's problem is known, so its optimal value can be computed."""
        cost, integers = self._own_cost, self.follower.integers
        choices = assignments(self._feasible(decision), integers)
        values = [(rest.minimum(cost), choice) for choice, rest in choices]
        least = min((value for value, _ in values), default=inf)
        for value, choice in values:
            if value == least > -inf:
                fixed = (symbol(name) == choice[name] for name in integers)
                if piece := region.where(*fixed, cost == least):
                    yield piece

    def _by_complementarity(self, region, decision, promising):
        return complementary_pieces(region, self.pairs, promising)

    def _by_elimination(self, region, decision, promising):
        """For each integer choice, Fourier and Motzkin's elimination says where some response with
        that choice is cheaper than the point's own. The optimal responses are in no such set."""
        follower, cost = self.follower, self._own_cost
        copies = {n: symbol(f"{n}'") for n in follower.variables if n not in follower.integers}
        beaten = []
        private = [r for r in self.leader.limits if set(r.body.names) <= set(self.leader.variables)]
        possible = self._feasible(decision).where(*(row.at(decision) for row in private))
        for choice, _ in assignments(possible, follower.integers):
            rival = decision | choice | copies
            system = [(s, False) for row in follower.limits for s in row.at(rival).slacks]
            system.append((cost - cost.at(rival), True))
            for name in copies:
                system = projection(system, f"{name}'")
            beaten.append((choice, [holds_and_fails(*inequality) for inequality in system]))
        for own, rest in assignments(region.where(MARGIN >= 0, MARGIN <= 1), follower.integers):
            beaten.sort(key=lambda entry: entry[0] != own)  # Its own choice rules out the most.
            yield from pieces_outside(rest, [system for _, system in beaten], promising)


def optimality_conditions(statement):
    """The linear rows of the followers' KKT systems, and the pairs of which one must be zero."""
    rows, pairs = [], []
    for k, follower in enumerate(statement.followers):
        lagrangian = follower.cost
        for i, row in enumerate(follower.limits):
            multiplier, slack = symbol(f"(multiplier {k} {i})"), row.slacks[0]
            lagrangian -= multiplier * slack
            if row.sense != "==":
                rows.append(multiplier >= 0)
                pairs.append((slack, multiplier))
            for name, priced in statement.prices.items():
                if priced is row:
                    sign = -follower.sign if row.sense == "<=" else follower.sign
                    rows.append(symbol(name) == sign * multiplier)
        rows += [lagrangian.derivative(name) == 0 for name in follower.variables]
    return rows, pairs


def complementary_pieces(region, pairs, promising):
    """Polyhedra that cover the points of the region at which one of each pair is zero."""
    if not region or not promising(region):
        return
    signs = [(tuple(map(region.sign_at_vertex, pair)), pair) for pair in pairs]
    open_pairs = sorted((entry for entry in signs if None not in entry[0]), key=lambda e: sum(e[0]))
    if not open_pairs:
        yield region
        return
    _, (slack, multiplier) = open_pairs.pop()
    rest = [pair for _, pair in open_pairs]
    yield from complementary_pieces(region.where(multiplier == 0), rest, promising)
    tight = region.where(slack == 0)
    if tight.maximum(multiplier) > 0:  # Otherwise the first branch has covered it.
        yield from complementary_pieces(tight, rest, promising)


def projection(system, name):
    """Eliminate a variable from inequalities, each a nonnegative function and its strictness."""
    rated = [(function.derivative(name).constant, function, strict) for function, strict in system]
    return [(function, strict) for rate, function, strict in rated if not rate] + [
        (lower / up - upper / down, first or second)
        for up, lower, first in rated
        if up > 0
        for down, upper, second in rated
        if down < 0
    ]


def holds_and_fails(function, strict):
    """An inequality as a row, and its negation."""
    return (function >= MARGIN, function <= 0) if strict else (function >= 0, function <= -MARGIN)


def pieces_outside(region, systems, promising):
    """Disjoint pieces of the region in which each system has an inequality that fails.

    The points with a positive `MARGIN` are in a piece, and the others are in its closure.
    """
    if region.maximum(MARGIN) <= 0 or not promising(region):
        return
    for k, system in enumerate(systems):
        if region.where(*(holds for holds, _ in system)).maximum(MARGIN) > 0:
            for holds, fails in system:
                yield from pieces_outside(region.where(fails), systems[k + 1 :], promising)
                region = region.where(holds)
            return
    yield region
