"""A model's objectives, rows, bounds and domains, gathered by component."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal

import pyomo.environ as pyo

from bilevel_milp.formats.tex.notation import Notation
from bilevel_milp.formats.tex.terms import (
    Atom,
    Expander,
    Index,
    Sum,
    family,
    plus,
    scaled,
    short_names,
    single,
    times,
)
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.modeling.logic import ImpliedRow, switches_of
from bilevel_milp.problem import LEADER, optimising_followers

_MOST_LISTED = 12  # Rows of a ConstraintList that are written one by one.

Kind = Literal[
    "minimise",
    "maximise",
    "equality",
    "inequality",
    "bounds",
    "binary",
    "integer",
    "pair",
    "mixed pair",
    "SOS1",
    "SOS2",
]


@dataclass
class Family:
    """Members of one component that have one form, `lower <= body <= upper`.

    `name` is LaTeX. `level` is the path of the follower's component, or () for the leader, and
    `owners` has each member's follower. An equality has its right-hand side in `lower`.
    `other` is the second side of a pair, or else the product of the binaries that switch a row on.
    """

    name: str
    kind: Kind
    level: tuple[str, ...]
    spell: bool = False
    body: dict[Index, Sum] = field(default_factory=dict)
    lower: dict[Index, Sum] = field(default_factory=dict)
    upper: dict[Index, Sum] = field(default_factory=dict)
    other: dict[Index, Sum] = field(default_factory=dict)
    owners: dict[Index, int] = field(default_factory=dict)


def _source(row: Any) -> Any:
    return row.source if isinstance(row, ImpliedRow) else row


def _is_finite(side: Any) -> bool:
    return side is not None and math.isfinite(pyo.value(side))


class Statement:
    """`owner` has the follower of each variable. `duals` has, for each Dual, the place of its row,
    and `places` the family and the index of each row."""

    def __init__(self, model: Any, binding: Binding) -> None:
        problem, self.expander = binding.problem, Expander(model)
        self.notation = Notation(model, self.expander.heads)
        self.levels = {
            k: family(model.find_component(follower.name)) if follower.name else ((), ())
            for k, follower in enumerate(problem.followers)
        } | {LEADER: ((), ())}
        self.optimising = set(optimising_followers(problem))
        atoms = [self.expander.atom(variable) for variable in binding.variables]
        for atom in atoms:
            self.notation.declare(atom)
        self.owner = dict(zip(atoms, problem.columns.owner.tolist(), strict=True))
        priced = zip(problem.duals.columns.tolist(), problem.duals.rows.tolist(), strict=True)
        self.duals = {atoms[j]: i for j, i in priced}
        self.signs = [follower.sign for follower in problem.followers]

        stated = enumerate([binding.leader_objective, *binding.follower_objectives], LEADER)
        objectives = {owner: objective for owner, objective in stated if objective is not None}
        sources = [*objectives.values(), *map(_source, binding.rows), *binding.logical]
        self._names = short_names(family(each)[0] for each in sources)
        self._families: dict[Any, Family] = {}
        self._spells_cases = len(problem.indicators) <= _MOST_LISTED
        for owner, objective in objectives.items():
            path, index = family(objective)
            kind: Kind = "maximise" if objective.sense == pyo.maximize else "minimise"
            self._add(self._names[path], kind, owner, index, self.expander.expand(objective.expr))
        self.places = dict(self._add_rows(binding))
        sets = (each for each in binding.logical if each.ctype is pyo.SOSConstraint)
        for component, sos in zip(sets, problem.sets, strict=True):
            path, index = family(component)
            members = plus(*(single(self.expander.atom(v)) for v in component.get_variables()))
            self._add(
                self._names[path], "SOS1" if sos.width == 1 else "SOS2", sos.owner, index, members
            )
        for variable, atom in zip(binding.variables, atoms, strict=True):
            self._add_domain(variable, atom)
        self.families = list(self._families.values())

    def _add(
        self,
        name: str,
        kind: Kind,
        owner: int,
        index: Index,
        body: Sum,
        sides: tuple[Sum | None, Sum | None] = (None, None),
        form: Any = None,
    ) -> Family:
        level = self.levels[owner][0]
        key = (name, kind, level, len(index), sides[0] is None, sides[1] is None, form)
        found = self._families.setdefault(key, Family(name, kind, level))
        found.body[index], found.owners[index] = body, owner
        for known, side in zip((found.lower, found.upper), sides, strict=True):
            if side is not None:
                known[index] = side
        return found

    def _add_rows(self, binding: Binding) -> Iterator[tuple[int, tuple[Family, Index]]]:
        rows, pairs = binding.problem.rows, {pair.row: pair for pair in binding.problem.pairs}
        partners = {pair.partner for pair in pairs.values()}
        for i, (row, owner) in enumerate(zip(binding.rows, rows.owner.tolist(), strict=True)):
            if i in pairs:
                partner = pairs[i].partner
                kind: Kind = "pair" if rows.lower[partner] > -math.inf else "mixed pair"
                found, index = self._add_row(row, owner, kind)
                found.other[index] = self.expander.expand(binding.rows[partner].body)
            elif i not in partners:
                yield i, self._add_row(row, owner)

    def _add_row(self, row: Any, owner: int, kind: Kind | None = None) -> tuple[Family, Index]:
        (path, index), expand = family(source := _source(row)), self.expander.expand
        lower, expression, upper = row.to_bounded_expression()
        terms = expand(expression)
        data = {p: w for p, w in terms.items() if all(factor.is_data for factor in p)}
        body = {p: w for p, w in terms.items() if p not in data}
        low, high = (
            plus(expand(side), scaled(data, -1.0)) if _is_finite(side) else None
            for side in (lower, upper)
        )
        name, component, switches = self._names[path], source.parent_component(), switches_of(row)
        is_list = isinstance(component, pyo.ConstraintList)
        form: Any = None
        if spell := bool(switches) and self._spells_cases:
            index, form = (), id(row)
        elif spell := is_list and len(component) <= _MOST_LISTED:
            name, index = f"{name}[{index[-1]}]", index[:-1]
        elif is_list:
            form = frozenset(tuple(factor.shape for factor in product) for product in body)
        is_equality = row.equality if row is source else low == high
        kind = kind or ("equality" if is_equality else "inequality")
        found = self._add(
            name, kind, owner, index, body, (low, None if kind == "equality" else high), form
        )
        found.spell = spell
        if switches:
            found.other[index] = reduce(times, map(expand, switches))
        return found, index

    def _add_domain(self, variable: Any, atom: Atom) -> None:
        place = (self.owner[atom], atom.index, single(atom))
        if is_binary := variable.is_integer() and variable.bounds == (0, 1):
            self._add(atom.head, "binary", *place)
        elif variable.is_integer():
            self._add(atom.head, "integer", *place)
        if not is_binary and variable.bounds != (None, None):
            stated = zip((variable.lower, variable.upper), variable.bounds, strict=True)
            low, high = (
                None if value is None else self.expander.expand(side) for side, value in stated
            )
            self._add(atom.head, "bounds", *place, (low, high))
