"""The exact answers to a `Statement`. Nothing here, or in what it imports, uses the package.

Every value is of the leader's cost, which is minimised. `inf` means infeasible, and `-inf`
unbounded. Followers must be convex in their own variables, and all rows linear.
"""

from dataclasses import dataclass, replace
from math import inf, lcm, prod

from tests.exact.algebra import symbol
from tests.exact.polyhedron import Polyhedron, Undecided
from tests.exact.responses import MARGIN, Responses, assignments
from tests.exact.statement import Player, Statement


@dataclass(frozen=True)
class Optimum:
    """Under an integer follower and a continuous leader the infimum may not be `attained`."""

    value: object
    attained: bool = True


@dataclass(frozen=True)
class Ties:
    """The extremes over all optimal responses and multipliers at one decision.

    `violation` is the most by which they break a row of the leader, as a share of the row's
    right-hand side at that decision if that is above one. It is at most zero if they break none.
    """

    best_case: object
    worst_case: object
    violation: object


def optimum(statement):
    if not statement.pessimistic:
        return optimistic(statement)
    if len(statement.leader.integers) == len(statement.leader.variables):
        return pessimistic_by_enumeration(statement)
    return optimistic(with_adversaries(statement))


def optimistic(statement):
    leader, best = statement.leader, Optimum(inf)
    responses = Responses(statement, leader.integers)

    def promising(region):
        if leader.cost.degree > 1:
            return True
        least = region.minimum(leader.cost)
        return least < best.value or (least == best.value and not best.attained)

    relaxation = Polyhedron().where(*leader.limits, *responses.rows)
    for decision, region in assignments(relaxation, leader.integers):
        for piece in responses.pieces(region, decision, promising):
            value = piece.minimum(leader.cost)
            if value <= best.value:
                linear = leader.cost.degree <= 1 and value > -inf
                attained = not linear or piece.where(leader.cost == value).maximum(MARGIN) > 0
                best = Optimum(value, attained or (value == best.value and best.attained))
    return best


def ties(statement, decision):
    """`decision` has a value for each variable of the leader. None if there is no response."""
    responses = Responses(statement, decision)
    region = Polyhedron().where(*(symbol(n) == v for n, v in decision.items()), *responses.rows)
    pieces = list(responses.pieces(region, decision, lambda _: True))
    if not pieces:
        return None
    cost = statement.leader.cost.at(decision)
    slacks = [slack for row in statement.leader.rows for slack in row.at(decision).slacks]
    violations = (p.maximum(-s) / max(1, abs(s.constant)) for p in pieces for s in slacks)
    return Ties(
        min(piece.minimum(cost) for piece in pieces),
        max(piece.maximum(cost) for piece in pieces),
        max(violations, default=0),
    )


def pessimistic_by_enumeration(statement):
    relaxation = Polyhedron().where(*(row for p in statement.players for row in p.limits))
    cases = (ties(statement, d) for d, _ in assignments(relaxation, statement.leader.integers))
    return Optimum(min((c.worst_case for c in cases if c and c.violation <= 0), default=inf))


def with_adversaries(statement):
    """An optimistic problem with the pessimistic optimum, for one continuous linear follower.

    The leader's cost, and each side of its rows, meets a copy of the follower that breaks its ties
    against it.
    """
    leader, (follower, *others) = statement.leader, statement.followers
    quadratic = max(leader.cost.degree, follower.cost.degree) > 1
    if others or quadratic or follower.integers or statement.prices:
        raise Undecided("A continuous pessimistic leader needs one continuous linear follower.")
    new = Statement(replace(leader, rows=[]))

    def at_its_worst(harm):
        if not any(name in follower.variables for name in harm.names):
            return harm
        names = {name: f"{name} {len(new.followers)}" for name in follower.variables}
        copies = {old: symbol(name) for old, name in names.items()}
        new.followers.append(
            Player(
                {names[old]: domain for old, domain in follower.variables.items()},
                [row.at(copies) for row in follower.rows],
                (follower.cost - harm * tie_breaking_weight(follower, harm)).at(copies),
            )
        )
        return harm.at(copies)

    new.leader.cost = at_its_worst(leader.cost)
    new.leader.rows = [at_its_worst(-slack) <= 0 for row in leader.rows for slack in row.slacks]
    new.followers = new.followers or [follower]
    return new


def tie_breaking_weight(follower, harm):
    """A weight so small that `harm` only chooses among the follower's optimal responses.

    With its rows scaled to integers, each edge of the follower's polyhedron has an integer
    direction whose entries are minors, and so are at most the product of the rows' norms. Along it
    the cost changes by nothing, or by at least one over its common denominator.
    """

    def size(function):
        own = [function.derivative(name).constant for name in follower.variables]
        return 1 + sum(map(abs, own)), lcm(*(a.denominator for a in own))

    largest_minor = prod(prod(size(row.body)) for row in follower.rows)
    return 1 / (largest_minor * size(harm)[0] * size(follower.cost)[1])
