"""A bilevel problem with exact data, written much as it would be in Pyomo."""

from dataclasses import dataclass, field

from tests.exact.algebra import Polynomial, polynomial, rational, symbol


@dataclass(frozen=True)
class Domain:
    """None is no bound."""

    lower: object
    upper: object
    integer: bool


@dataclass(eq=False)
class Player:
    """The leader or a follower. It minimises `cost`, and its objective is `sign * cost`."""

    variables: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    cost: Polynomial = field(default_factory=lambda: polynomial(0))
    sign: int = 1

    def variable(self, name, lower=0, upper=None, integer=False):
        bounds = (None if bound is None else rational(bound) for bound in (lower, upper))
        self.variables[name] = Domain(*bounds, integer)
        return symbol(name)

    def binary(self, name):
        return self.variable(name, 0, 1, integer=True)

    def require(self, row):
        self.rows.append(row)
        return row

    def minimise(self, objective):
        self.cost, self.sign = polynomial(objective), 1

    def maximise(self, objective):
        self.cost, self.sign = -polynomial(objective), -1

    @property
    def integers(self):
        return [name for name, domain in self.variables.items() if domain.integer]

    @property
    def limits(self):
        """The bounds, as rows, and then the rows."""
        domains = self.variables.items()
        return [
            *(symbol(name) >= d.lower for name, d in domains if d.lower is not None),
            *(symbol(name) <= d.upper for name, d in domains if d.upper is not None),
            *self.rows,
        ]


@dataclass(eq=False)
class Statement:
    """`prices` maps the name of each multiplier that the leader uses to a follower's row."""

    leader: Player = field(default_factory=Player)
    followers: list = field(default_factory=list)
    prices: dict = field(default_factory=dict)
    pessimistic: bool = False

    def follower(self):
        self.followers.append(Player())
        return self.followers[-1]

    def price(self, name, row):
        """The rate at which the follower's objective rises with the row's right-hand side."""
        self.prices[name] = row
        return symbol(name)

    @property
    def players(self):
        return [self.leader, *self.followers]

    def __str__(self):
        lines = []
        for player in self.players:
            title = "leader" if player is self.leader else "follower"
            lines += [f"{title}: {'min' if player.sign > 0 else 'max'} {player.sign * player.cost}"]
            lines += [f"  {row}" for row in player.limits]
            lines += [f"  {name} is an integer" for name in player.integers]
        lines += [f"{name} is the price of {row}" for name, row in self.prices.items()]
        return "\n".join(lines + ["The leader is pessimistic."] * self.pessimistic)
