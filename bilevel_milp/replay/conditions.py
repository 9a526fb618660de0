"""The followers' KKT conditions in exact arithmetic, and the points and rays that satisfy them.

Columns and rows are both *entries*, each with two bounds. They are numbered in this order: the
problem's columns, the multipliers, the problem's rows, stationarity, the definitions of Duals, and
the followers' costs. Every objective is minimised here.

Each finite side of a follower's bound or row has `slack = sign * (entry - bound) >= 0` and a
multiplier `u`. With the others' variables held, a response `y` minimises a linear `f` exactly when

    sum of u * gradient_y(slack) = gradient_y(f),    u >= 0,    u * slack = 0.

An equality has one multiplier, of either sign.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from math import inf, lcm
from typing import Any, NamedTuple

from bilevel_milp.replay import require
from bilevel_milp.replay.records import require_short
from bilevel_milp.replay.statement import LEADER, Statement

Number = Any
"""A rational number. Only an infinite bound is a float."""


class Form(NamedTuple):
    """A linear function of the columns, as whole numbers over one denominator."""

    numerators: dict[int, int]
    denominator: int

    @staticmethod
    def of(terms: Mapping[int, Number]) -> "Form":
        common = 1
        for a in terms.values():
            require_short(common := lcm(common, a.denominator))
        whole = {j: int(a.numerator * (common // a.denominator)) for j, a in terms.items() if a}
        return Form(whole, common)

    def at(self, point: Sequence[Number] | Mapping[int, Number]) -> Number:
        total = Fraction(0)
        for j, a in self.numerators.items():
            require_short((total := total + a * point[j]).denominator)
        return total / self.denominator


class Side(NamedTuple):
    """The lower bound of an entry, with the `sign` 1, or its upper bound, with -1."""

    entry: int
    sign: int
    bound: Number


class Follower(NamedTuple):
    """Its own columns, the rows that hold one of them, and the entry of their linear cost."""

    columns: set[int]
    rows: list[int]
    cost: int
    has_prices: bool


class Conditions:
    """`forms`, `lower` and `upper` are by entry, and `pairs` has each inequality's multiplier.

    The leader minimises `cost`, `products` and `constant`, which are `sign` times those stated.
    """

    def __init__(self, stated: Statement, number: Callable[[Any], Number] = Fraction) -> None:
        def bound(text: str) -> Number:
            return float(text) if "inf" in text else number(text)

        n, owners = len(stated.columns), [column.owner for column in stated.columns]
        self.integer = {j for j, column in enumerate(stated.columns) if column.integer}
        require(all(owners[j] == LEADER for j in self.integer), "A follower has an integer.")
        terms = [{j: number(1)} for j in range(n)]
        terms += [{j: number(a) for j, a in row.terms} for row in stated.rows]
        limits = [(e.owner, bound(e.lower), bound(e.upper)) for e in stated.columns + stated.rows]

        # A row with none of its follower's variables needs no multiplier, unless it has a Dual.
        priced, sides = {n + dual.row for dual in stated.duals}, []
        columns_of: dict[int, list[int]] = defaultdict(list)
        rows_of: dict[int, list[int]] = defaultdict(list)
        for k, (owner, lower, upper) in enumerate(limits):
            require(owner != LEADER or k not in priced, "A row of the leader has a Dual.")
            if is_own := owner != LEADER and any(owners[j] == owner for j in terms[k]):
                (columns_of if k < n else rows_of)[owner].append(k)
            if is_own or k in priced:
                sides += [Side(k, 1, lower)] if lower > -inf else []
                sides += [Side(k, -1, upper)] if lower != upper < inf else []
        self.width = n + len(sides)

        # The columns, the multipliers and the rows. Each multiplier leaves its terms for later.
        self.forms: list[Form] = []
        self.lower: list[Number] = []
        self.upper: list[Number] = []
        self.pairs: dict[int, Side] = {}
        stationarity: dict[int, dict[int, Number]] = defaultdict(dict)
        multipliers: dict[int, dict[int, int]] = defaultdict(dict)
        for k in range(n):
            self.add(Form.of(terms[k]), *limits[k][1:])
        for u, (k, sign, limit) in enumerate(sides, start=n):
            owner, lower, upper = limits[k]
            self.add(Form({u: 1}, 1), -inf if lower == upper else number(0), inf)
            if lower != upper:
                self.pairs[u] = Side(k if k < n else k + len(sides), sign, limit)
            multipliers[k][u] = sign
            for j in (j for j in terms[k] if owners[j] == owner):
                stationarity[j][u] = sign * terms[k][j]
        for k in range(n, len(terms)):
            self.add(Form.of(terms[k]), *limits[k][1:])

        # Stationarity. A product `a * y * z` adds `a * z` to the gradient in `y`.
        signs = [-1 if objective.maximize else 1 for objective in stated.objectives]
        costs: dict[int, Number] = {}
        for owner, follower in enumerate(stated.objectives[1:]):
            sign = signs[1 + owner]
            costs |= {j: sign * number(a) for j, a in follower.terms if owners[j] == owner}
            for i, j, a in follower.products:
                require(not owners[i] == owners[j] == owner, "A follower is not linear.")
                for own, other in ((i, j), (j, i)):
                    if owners[own] == owner:
                        stationarity[own][other] = -sign * number(a)
        for j in (j for j in range(n) if owners[j] != LEADER):
            self.add(Form.of(stationarity[j]), *[costs.get(j, number(0))] * 2)

        # A Dual is the rate at which its follower's stated objective rises with the row's bound.
        for column, row in stated.duals:
            sign = signs[1 + stated.rows[row].owner]
            rate = {u: -sign * side for u, side in multipliers[n + row].items()}
            self.add(Form.of({column: 1} | rate), number(0), number(0))

        # Each follower's cost, without bounds: only a response limits it.
        self.followers = []
        for owner, follower in enumerate(stated.objectives[1:]):
            own = set(columns_of[owner])
            has_prices = any(i in own or j in own for i, j, _ in follower.products)
            rows = [k + len(sides) for k in rows_of[owner]]
            self.followers.append(Follower(own, rows, len(self.forms), has_prices))
            self.add(Form.of({j: costs.get(j, 0) for j in own}), -inf, inf)

        leader, self.sign = stated.objectives[0], signs[0]
        self.constant = self.sign * number(leader.constant)
        self.cost = {j: self.sign * number(a) for j, a in leader.terms}
        self.products = {(i, j): self.sign * number(a) for i, j, a in leader.products}
        self.is_empty = any(low > high for low, high in zip(self.lower, self.upper, strict=True))

    def add(self, form: Form, lower: Number, upper: Number) -> None:
        self.forms.append(form)
        self.lower.append(lower)
        self.upper.append(upper)

    def linear_cost(self, identities: Sequence[tuple[int, int, Number]]) -> Form:
        """The leader's objective plus each `weight * column * (entry - bound)`, which is zero.

        It is so if the entry is an equality, or the column is the multiplier of that bound.
        """
        cost, products = defaultdict(int, self.cost), defaultdict(int, self.products)
        for column, entry, weight in identities:
            if column in self.pairs and self.pairs[column].entry == entry:
                bound = self.pairs[column].bound
            else:
                bound = self.lower[entry]
                require(bound == self.upper[entry], "An identity's entry is no equality or slack.")
            cost[column] -= weight * bound
            require_short(cost[column].denominator)
            for j, a in (form := self.forms[entry]).numerators.items():
                products[both := (min(j, column), max(j, column))] += weight * a / form.denominator
                require_short(products[both].denominator)
        require(not any(products.values()), "The identities leave a product in the objective.")
        return Form.of(cost)

    def require_point(self, point: Sequence[Number]) -> None:
        """The followers' responses are optimal, and every constraint of the leader holds."""
        values = [form.at(point) for form in self.forms]
        for entry, value in enumerate(values):
            is_within = self.lower[entry] <= value <= self.upper[entry]
            require(is_within, f"The point breaks a bound of entry {entry}.")
        for j in self.integer:
            require(point[j].denominator == 1, f"The point is not whole in column {j}.")
        for u, side in self.pairs.items():
            is_zero = point[u] == 0 or values[side.entry] == side.bound
            require(is_zero, f"At the point, neither multiplier {u} nor its slack is zero.")

    def require_ray(self, point: Sequence[Number], ray: Sequence[Number]) -> None:
        """From a point that passes, so does `point + t * ray` for every whole `t >= 0`."""
        for entry, form in enumerate(self.forms):
            ahead = self.upper[entry] if (rate := form.at(ray)) > 0 else -self.lower[entry]
            require(rate == 0 or ahead == inf, f"A bound of entry {entry} stops the ray.")
        # No slack or multiplier falls, so one that is zero after a step is zero all along.
        self.require_point([value + rate for value, rate in zip(point, ray, strict=True)])
