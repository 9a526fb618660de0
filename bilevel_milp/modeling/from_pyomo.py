"""From a Pyomo model to a `Problem`: who owns what."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables

from bilevel_milp.errors import ModelError, UnsupportedError
from bilevel_milp.modeling.components import Follower, FollowerBlock, SubModel
from bilevel_milp.modeling.expressions import quietly, read_objective
from bilevel_milp.modeling.table import Table, require_plain, sole_objective
from bilevel_milp.problem import LEADER, Ints, Problem


@dataclass(frozen=True, eq=False)
class Binding:
    """A problem, and the model's components behind its columns and its followers' objectives."""

    problem: Problem
    variables: list[Any]
    follower_objectives: list[Any]


class _Levels:
    """The model's active followers, and the one that each component is declared in."""

    def __init__(self, model: BlockData) -> None:
        blocks = model.block_data_objects(active=True)
        self.followers = [b for b in blocks if isinstance(b.parent_component(), FollowerBlock)]
        if not self.followers:
            raise ModelError(
                f"Model '{model.name}' has no active follower. Put the follower's objective and "
                "constraints in a block made by bilevel_milp.Follower()."
            )
        self._owner = {id(block): k for k, block in enumerate(self.followers)}
        for block in self.followers:
            if (outer := self.of(block)) != LEADER:
                raise UnsupportedError(
                    f"The follower '{block.name}' is inside the follower "
                    f"'{self.followers[outer].name}', and only two levels can be solved. "
                    "Move it out, or make it a plain Block."
                )

    def of(self, component: Any) -> int:
        block = component.parent_block()
        if block is None:
            return LEADER
        if id(block) not in self._owner:
            self._owner[id(block)] = self.of(block)
        return self._owner[id(block)]


def bind(model: Any) -> Binding:
    """Read the model as it is now, changing nothing in it."""
    require_plain(model)
    levels = _Levels(model)
    objectives = _objectives(model, levels)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    table = Table(model, model.component_data_objects(pyo.Var, active=True))

    with quietly():
        terms = [read_objective(objective) for objective in objectives]
        for objective, its_terms in zip(objectives, terms, strict=True):
            table.register(its_terms, objective)
        claims = [table.columns_of(_claimed(block), block) for block in levels.followers]
        rows = table.rows(constraints, [levels.of(constraint) for constraint in constraints])
        columns = table.columns(_owners(table.variables, levels, claims))

    names = [objectives[0].name, *(block.name for block in levels.followers)]
    leader, *followers = map(table.objective, names, objectives, terms)
    problem = Problem(columns, rows, leader, tuple(followers), name=model.local_name)
    return Binding(problem, table.variables, objectives[1:])


def _objectives(model: BlockData, levels: _Levels) -> list[Any]:
    """The leader's objective, then each follower's."""
    holders = ["The leader", *(f"The follower '{block.name}'" for block in levels.followers)]
    found: list[list[Any]] = [[] for _ in holders]
    for objective in model.component_data_objects(pyo.Objective, active=True):
        found[levels.of(objective) - LEADER].append(objective)
    return list(map(sole_objective, found, holders))


def _claimed(block: BlockData) -> list[Any]:
    """The variables that a follower owns wherever they are declared."""
    variables = block.parent_component().listed_variables(block)
    if isinstance(block.parent_component(), SubModel):
        given = {id(variable) for variable in variables}
        parts = block.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
        variables = [v for p in parts for v in identify_variables(p.expr) if id(v) not in given]
    return [variable for variable in variables if not variable.fixed]


def _owners(variables: list[Any], levels: _Levels, claims: list[list[int]]) -> Ints:
    owns_declared = {
        k
        for k, block in enumerate(levels.followers)
        if isinstance(block.parent_component(), Follower)
    }
    owner = [k if (k := levels.of(variable)) in owns_declared else LEADER for variable in variables]
    for k, columns in enumerate(claims):
        for column in columns:
            if owner[column] not in (LEADER, k):
                raise ModelError(
                    f"The variable '{variables[column].name}' is owned by both "
                    f"'{levels.followers[owner[column]].name}' and '{levels.followers[k].name}'. "
                    "Take it out of one's `variables`, or list it in the `fixed` of a SubModel."
                )
            owner[column] = k
    return np.array(owner, dtype=int)
