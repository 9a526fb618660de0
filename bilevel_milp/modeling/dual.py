"""`Dual`: a follower's multiplier as a variable of the leader."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import IndexedVar, ScalarVar

from bilevel_milp.errors import ModelError


class Dual(pyo.Var):
    """A Var of the leader, indexed like a follower's constraint and equal to its multiplier.

    The sign is the one that Pyomo's `dual` Suffix gives when that follower is solved alone: the
    rate at which its objective rises with the constraint's right-hand side. Other arguments are
    Var's, and bounds are constraints of the leader.
    """

    def __new__(cls, constraint: Any = None, **_: Any) -> Any:
        if cls is Dual:
            cls = IndexedDual if _is_indexed(constraint) else ScalarDual
        return super().__new__(cls)

    def __init__(self, constraint: Any, **options: Any) -> None:
        if not isinstance(constraint, (pyo.Constraint, ConstraintData)):
            raise ModelError(f"Dual takes a constraint of a follower, and '{constraint}' is none.")
        super().__init__(*([constraint.index_set()] if _is_indexed(constraint) else []), **options)
        self._priced = constraint

    def constraint_of(self, member: Any) -> Any:
        """The constraint behind one member, or None if the rule skipped that index."""
        if not self.is_indexed():
            return self._priced
        if member.index() not in self._priced:
            return None
        return self._priced[member.index()]


class ScalarDual(Dual, ScalarVar):
    pass


class IndexedDual(Dual, IndexedVar):
    pass


def _is_indexed(constraint: Any) -> bool:
    return isinstance(constraint, pyo.Constraint) and constraint.is_indexed()
