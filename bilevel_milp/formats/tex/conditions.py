"""The followers' KKT conditions in the model's own symbols, signed as in `reformulation.kkt`.

With each inequality as `slack >= 0`, and `f` minimised, stationarity is
`gradient(f) - sum of multiplier * gradient(slack) = 0`.
"""

from collections.abc import Iterator
from typing import NamedTuple

from bilevel_milp.errors import UnsupportedError
from bilevel_milp.formats.tex import text
from bilevel_milp.formats.tex.general import General
from bilevel_milp.formats.tex.lines import Line, pieces, quantified, related
from bilevel_milp.formats.tex.statement import Family, Statement
from bilevel_milp.formats.tex.terms import Atom, Index, Sum, plus, scaled, single, times
from bilevel_milp.methods import BigM

_MOST_SPELLED = 12


class _Side(NamedTuple):
    """One side of a family. `mark` wraps a letter to name what belongs to it; `sign` is 1 below."""

    family: Family
    sign: float
    mark: str
    slacks: dict[Index, Sum]

    def symbol(self, letter: str) -> str:
        return self.mark.replace("\0", letter, 1)

    @property
    def multiplier(self) -> str:
        return self.symbol(r"\lambda" if self.family.kind == "equality" else r"\mu")


class Conditions:
    """Make this after the families' lines, so that it has their data symbols."""

    def __init__(self, statement: Statement) -> None:
        self._statement, self._notation = statement, statement.notation
        self._sides: dict[int, list[_Side]] = {}
        for family in statement.families:
            if self.covers(family):
                self._sides[id(family)] = list(_sides(family))
        for side in self._every_side():
            for index in side.slacks:
                self._notation.declare(Atom(side.multiplier, index))

    def covers(self, family: Family) -> bool:
        """Whether its members have multipliers."""
        is_followers = self._statement.optimising.issuperset(family.owners.values())
        return is_followers and family.kind in ("equality", "inequality", "bounds")

    def _every_side(self) -> Iterator[_Side]:
        return (side for sides in self._sides.values() for side in sides)

    def stationarity(self) -> Iterator[Line]:
        statement = self._statement
        parts: dict[Atom, list[Sum]] = {
            a: [] for a, k in statement.owner.items() if k in statement.optimising
        }

        def add(terms: Sum, owner: int, weight: Sum) -> None:
            _require_smooth(terms, statement.owner, owner)
            for atom, slope in statement.expander.gradient(terms):
                if statement.owner[atom] == owner:
                    parts[atom].append(times(slope, weight))

        for family in statement.families:
            if family.level and family.kind in ("minimise", "maximise"):
                for index, terms in family.body.items():
                    add(terms, owner := family.owners[index], {(): statement.signs[owner]})
        for side in self._every_side():
            for index, slack in side.slacks.items():
                add(
                    slack,
                    side.family.owners[index],
                    scaled(single(Atom(side.multiplier, index)), -1),
                )

        for (head, _), rows in _by_symbol(
            {atom: plus(*sums) for atom, sums in parts.items()}
        ).items():
            if head in self._notation.spelled and len(rows) <= _MOST_SPELLED:
                for index, terms in rows.items():
                    name = f"{head}_{{{','.join(map(text.label, index))}}}"
                    yield self._equation({(): terms}, rf"\partial {name}", spell=True)
            else:
                yield self._equation(rows, rf"\partial {head}")

    def _equation(self, rows: dict[Index, Sum], name: str, spell: bool = False) -> Line:
        general = General(self._notation, list(rows), name, spell)
        return Line(quantified([*pieces(general.written(rows).terms), "= 0"], general), name)

    def duals(self) -> Iterator[Line]:
        """A Dual is the rate at which its follower's stated objective rises with the bound."""
        statement, values = self._statement, {}
        for atom, row in statement.duals.items():
            family, index = statement.places[row]
            sign = statement.signs[family.owners[index]]
            sides = self._sides[id(family)]
            values[atom] = plus(
                *(scaled(single(Atom(s.multiplier, index)), sign * s.sign) for s in sides)
            )
        for (head, _), rows in _by_symbol(values).items():
            general = General(self._notation, list(rows), head)
            left = general.written({index: single(Atom(head, index)) for index in rows}).terms
            right = general.written(rows).terms
            yield Line(quantified(related(pieces(left), "=", pieces(right)), general))

    def pairs(self, method: BigM | str) -> Iterator[Line]:
        """Complementarity: as such for "kkt", as sets for "sos1", or with binaries."""
        for side in (side for side in self._every_side() if side.family.kind != "equality"):
            general = General(
                self._notation, list(side.slacks), side.family.name, side.family.spell
            )
            slack, index = pieces(general.written(side.slacks).terms), ",".join(general.letters)
            own = {c: side.symbol(c) + (index and f"_{{{index}}}") for c in (r"\mu", "s", "z")}
            mu, s, z = own.values()
            if isinstance(method, BigM):
                primal, dual = (_constant(method, each) for each in ("primal", "dual"))
                parts = [
                    *slack,
                    rf"\le {primal} (1 - {z}),",
                    rf"\quad 0 \le {mu} \le {dual} {z},",
                    rf"\quad {z} \in \{{0, 1\}}",
                ]
            elif method == "sos1":
                parts = [
                    *related([s], "=", slack),
                    rf", \quad {mu} \ge 0,",
                    rf"\quad \{{{s}, {mu}\}} \text{{ is SOS1}}",
                ]
            else:
                parts = [*related(["0"], r"\le", slack), rf"\perp {mu} \ge 0"]
            yield Line(quantified(parts, general))


def _require_smooth(terms: Sum, owners: dict[Atom, int], owner: int) -> None:
    for factor in (factor for product in terms for factor in product):
        if r"\left|" in factor.template and owner in map(owners.get, factor.atoms):
            raise UnsupportedError(
                f"The follower's term {str(factor.expression)[:80]} has an abs, so no gradient. "
                "State it with a variable and two rows, or leave out `method`."
            )


def _sides(family: Family) -> Iterator[_Side]:
    is_marked = family.kind == "bounds" or (family.lower and family.upper)
    for bounds, sign, accent in (
        (family.lower, 1.0, "underline"),
        (family.upper, -1.0, "overline"),
    ):
        if bounds:
            letter = f"\\{accent}{{\0}}" if is_marked else "\0"
            slacks = {
                i: scaled(plus(family.body[i], scaled(b, -1.0)), sign) for i, b in bounds.items()
            }
            yield _Side(family, sign, f"{letter}^{{{family.name}}}", slacks)


def _by_symbol(rows: dict[Atom, Sum]) -> dict[tuple[str, int], dict[Index, Sum]]:
    found: dict[tuple[str, int], dict[Index, Sum]] = {}
    for atom, terms in rows.items():
        found.setdefault((atom.head, len(atom.index)), {})[atom.index] = terms
    return found


def _constant(method: BigM, side: str) -> str:
    """A number where one constant serves every pair, and otherwise a symbol."""
    given = method.m if getattr(method, side) is None else getattr(method, side)
    number = (
        text.number(given)
        if isinstance(given, int | float)
        else rf"M^{{\mathrm{{{side[0].upper()}}}}}"
    )
    return rf"{number}\,"
