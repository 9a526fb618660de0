"""Read `Complementarity`, `SOSConstraint` and the disjunctions of `pyomo.gdp` as rows and sets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.numvalue import is_fixed
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.disjunct import DisjunctData
from pyomo.mpec import Complementarity

from bilevel_milp.errors import ModelError, UnsupportedError
from bilevel_milp.logic import Indicator, Pair, SpecialOrderedSet
from bilevel_milp.modeling.table import Table
from bilevel_milp.problem import Rows

LOGICAL = (Complementarity, pyo.SOSConstraint, Disjunction, Disjunct)


def active(model: Any, kind: Any) -> list[Any]:
    """The model's active components of a kind, those in disjuncts included."""
    inside = (pyo.Block, Disjunct)
    return list(model.component_data_objects(kind, active=True, descend_into=inside))


@dataclass(frozen=True, eq=False)
class ImpliedRow:
    """A row that a `source` other than a Constraint states. It is read as a Constraint is."""

    name: str
    source: Any
    lower: Any
    body: Any
    upper: Any

    @property
    def expr(self) -> Any:
        return self.body

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        return self.lower, self.body, self.upper

    def parent_block(self) -> Any:
        return self.source.parent_block()


class Logic:
    """`rows` are the model's constraints, two rows for each pair, and one for each disjunction."""

    def __init__(self, model: Any) -> None:
        self.pairs, self.sets, self.disjunctions, self.disjuncts = (
            active(model, kind) for kind in LOGICAL
        )
        self.rows = active(model, pyo.Constraint)
        self._first_pair, self._mixed = len(self.rows), []
        for pair in self.pairs:
            row, partner, mixed = _rows_of(pair)
            self.rows += [row, partner]
            self._mixed.append(mixed)
        for each in self.disjunctions:
            chosen = sum(disjunct.binary_indicator_var for disjunct in each.disjuncts)
            self.rows.append(ImpliedRow(each.name, each, 1, chosen, 1 if each.xor else None))
        if self.disjuncts:
            for component in (*self.pairs, *self.sets, *active(model, pyo.Objective)):
                if disjunct := next(_disjuncts_around(component), None):
                    raise UnsupportedError(
                        f"'{component.name}' is inside the Disjunct '{disjunct.name}', which may "
                        "hold only variables, constraints and disjunctions. Move it out."
                    )

    def split(
        self, rows: Rows, table: Table
    ) -> tuple[Rows, tuple[Pair, ...], tuple[Indicator, ...]]:
        """Take from the rows the bounds that need not always hold."""
        lower, upper, pairs, indicators = rows.lower.copy(), rows.upper.copy(), [], []
        for k, mixed in enumerate(self._mixed):
            i = self._first_pair + 2 * k
            pairs.append(Pair(i, i + 1, float(lower[i + 1])))
            lower[i + 1] = -np.inf if mixed else lower[i + 1]
        for i, row in enumerate(self.rows if self.disjuncts else ()):
            switches = switches_of(row)
            free = tuple(table.columns_of((v for v in switches if not v.fixed), row))
            is_off = any(switch.fixed and not switch.value for switch in switches)
            if free and not is_off:
                indicators.append(Indicator(i, free, float(lower[i]), float(upper[i])))
            if free or is_off:
                lower[i], upper[i] = -np.inf, np.inf
        return replace(rows, lower=lower, upper=upper), tuple(pairs), tuple(indicators)


def read_set(table: Table, sos: Any, owner: int) -> SpecialOrderedSet:
    """The members are in the order of their weights."""
    ordered = (variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1]))
    members = list({id(variable): variable for variable in ordered}.values())
    columns = (None if v.fixed else table.columns_of([v], sos)[0] for v in members)
    taken = (place for place, v in enumerate(members) if v.fixed and pyo.value(v) != 0)
    return SpecialOrderedSet(sos.name, tuple(columns), int(sos.level), owner, tuple(taken))


def deactivate(components: Iterable[Any]) -> None:
    """Those that can be. A Disjunct's indicator is left free, as Pyomo's transformations do."""
    for component in components:
        if isinstance(component, DisjunctData):
            component._deactivate_without_fixing_indicator()
        elif hasattr(component, "deactivate"):
            component.deactivate()


def is_plain(row: Any) -> bool:
    """Whether it is a Constraint that always holds."""
    return not (isinstance(row, ImpliedRow) or is_conditional(row))


def switches_of(row: Any) -> list[Any]:
    """The binaries that must all be 1 for the row to apply."""
    return [disjunct.binary_indicator_var for disjunct in _disjuncts_around(row)]


def is_conditional(row: Any) -> bool:
    return next(_disjuncts_around(row), None) is not None


def _disjuncts_around(component: Any) -> Iterator[Any]:
    block = component.parent_block()
    while block is not None:
        if block.ctype is Disjunct:
            yield block
        block = block.parent_block()


def _rows_of(pair: Any) -> tuple[ImpliedRow, ImpliedRow, bool]:
    """The row, its partner as `body >= 0`, and whether the partner is in truth without bounds."""
    if getattr(pair, "_args", None) is None:
        raise ModelError(f"The Complementarity '{pair.name}' has no expressions. Give it two.")
    sides = sorted((_side(pair, each) for each in pair._args), key=_bounds, reverse=True)
    first, (low, partner, _) = sides
    counts, is_equality = (_bounds(first), _bounds(sides[1])), first[0] is first[2]
    if counts not in ((1, 1), (2, 0)) and not (counts == (2, 1) and is_equality):
        raise ModelError(
            f"The Complementarity '{pair.name}' must have exactly two bounds. Write "
            "complements(a >= 0, b >= 0), complements(inequality(low, a, high), b) or "
            "complements(a == 0, b)."
        )
    return (
        ImpliedRow(pair.name, pair, *first),
        ImpliedRow(f"{pair.name} (complement)", pair, 0, partner, None),
        low is None,
    )


def _side(pair: Any, side: Any) -> tuple[Any, Any, Any]:
    """`(lower, body, upper)`. A plain inequality has the lower bound zero."""
    if isinstance(side, relations.EqualityExpression):
        return 0, side.args[0] - side.args[1], 0
    if isinstance(side, relations.InequalityExpression):
        return 0, side.args[1] - side.args[0], None
    if isinstance(side, relations.RangedExpression):
        if is_fixed(side.args[0]) and is_fixed(side.args[2]):
            return side.args
        raise UnsupportedError(
            f"A bound in the Complementarity '{pair.name}' is variable. Write one condition for "
            "each bound, with a variable of its own as the multiplier."
        )
    if isinstance(side, bool):
        raise ModelError(f"One side of the Complementarity '{pair.name}' is {side}. Skip it.")
    return None, side, None


def _bounds(side: tuple[Any, Any, Any]) -> int:
    return (side[0] is not None) + (side[2] is not None)
