"""A model's objectives, rows, bounds and domains, gathered by component."""

from dataclasses import dataclass, field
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
)
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.problem import LEADER

_MOST_LISTED = 12  # Rows of a ConstraintList that are written one by one.

Kind = Literal["minimise", "maximise", "equality", "inequality", "bounds", "binary", "integer"]


@dataclass
class Family:
    """Members of one component that have one form, `lower <= body <= upper`.

    `name` is LaTeX. `level` is the path of the follower's component, or () for the leader, and
    `owners` has each member's follower. An equality has its right-hand side in `lower`.
    """

    name: str
    kind: Kind
    level: tuple[str, ...]
    spell: bool = False
    body: dict[Index, Sum] = field(default_factory=dict)
    lower: dict[Index, Sum] = field(default_factory=dict)
    upper: dict[Index, Sum] = field(default_factory=dict)
    owners: dict[Index, int] = field(default_factory=dict)


class Statement:
    """`owner` has the follower of each variable. `duals` has, for each Dual, the place of its row,
    and `places` the family and the index of each row."""

    def __init__(self, model: Any, binding: Binding) -> None:
        problem, self.expander = binding.problem, Expander(model)
        self.notation = Notation(model, self.expander.heads)
        blocks = [model.find_component(follower.name) for follower in problem.followers]
        self.levels = {k: family(block) for k, block in enumerate(blocks)} | {LEADER: ((), ())}
        atoms = [self.expander.atom(variable) for variable in binding.variables]
        for atom in atoms:
            self.notation.declare(atom)
        self.owner = dict(zip(atoms, problem.columns.owner.tolist(), strict=True))
        priced = zip(problem.duals.columns.tolist(), problem.duals.rows.tolist(), strict=True)
        self.duals = {atoms[j]: i for j, i in priced}
        self.signs = [follower.sign for follower in problem.followers]

        objectives = [binding.leader_objective, *binding.follower_objectives]
        self._names = short_names(family(each)[0] for each in (*objectives, *binding.rows))
        self._families: dict[Any, Family] = {}
        for owner, objective in enumerate(objectives, LEADER):
            path, index = family(objective)
            kind: Kind = "maximise" if objective.sense == pyo.maximize else "minimise"
            self._add(self._names[path], kind, owner, index, self.expander.expand(objective.expr))
        owners = problem.rows.owner.tolist()
        self.places = [self._add_row(*each) for each in zip(binding.rows, owners, strict=True)]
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

    def _add_row(self, row: Any, owner: int) -> tuple[Family, Index]:
        (path, index), component, expand = family(row), row.parent_component(), self.expander.expand
        lower, expression, upper = row.to_bounded_expression(evaluate_bounds=False)
        terms = expand(expression)
        data = {p: w for p, w in terms.items() if all(factor.is_data for factor in p)}
        body = {p: w for p, w in terms.items() if p not in data}
        low, high = (
            None if number is None else plus(expand(side), scaled(data, -1.0))
            for side, number in ((lower, row.lb), (upper, row.ub))
        )
        name, form = self._names[path], None
        is_list = isinstance(component, pyo.ConstraintList)
        if spell := is_list and len(component) <= _MOST_LISTED:
            name, index = f"{name}[{index[-1]}]", index[:-1]
        elif is_list:
            form = frozenset(tuple(factor.shape for factor in product) for product in body)
        kind: Kind = "equality" if row.equality else "inequality"
        found = self._add(
            name, kind, owner, index, body, (low, None if row.equality else high), form
        )
        found.spell = spell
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
