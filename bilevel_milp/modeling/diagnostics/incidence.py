"""Which columns stand together in a row, or in one term of a follower's objective."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp.arrays import Floats, Ints, Mask, row_of_each
from bilevel_milp.expressions.functions import is_number, summands
from bilevel_milp.modeling.diagnostics.mentions import leaves
from bilevel_milp.problem import LEADER, Objective, Problem


class Entries(NamedTuple):
    """Column `column[e]` stands in the row or term `group[e]` of the player `owner[e]`.

    `weight[e]` is the coefficient of its term. In a row it is NaN unless that term is linear.
    """

    group: Ints
    column: Ints
    owner: Ints
    weight: Floats

    def tally(self, entries: Mask) -> Ints:
        """For each entry, how many of `entries` its group has."""
        return np.bincount(self.group[entries], minlength=self.group.max(initial=0) + 1)[self.group]

    def beside(self, entries: Mask) -> Mask:
        """The entries whose group has one of `entries`."""
        return self.tally(entries) > 0


class Incidence:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, len(problem.columns)
        self.leads: Mask = problem.columns.owner == LEADER
        """The leader's decisions, which its Duals are not."""
        self.leads[problem.duals.columns] = False
        self.definable: Mask = self.leads & ~(
            problem.columns.integer & (problem.columns.upper <= 1)
        )
        """Those of them that could be a total, which a binary is not."""

    def columns(self, which: Ints) -> Mask:
        return np.bincount(which, minlength=self.size) > 0

    def own(self, entries: Entries) -> Mask:
        """The entries of a follower that are of its own variables."""
        owner = self.problem.columns.owner[entries.column]
        return (owner == entries.owner) & (owner != LEADER)

    def reaching(self, handed_over: Mask | None = None) -> Mask:
        """The leader's columns that share a follower's row or term with one of its variables.

        The columns `handed_over` count as the variables of any follower that uses them.
        """
        found = np.zeros(self.size, dtype=bool)
        for entries in (self.rows, self.terms):
            own = self.own(entries)
            if handed_over is not None:
                own |= handed_over[entries.column] & (entries.owner != LEADER)
            found[entries.column[entries.beside(own) & ~own]] = True
        return found & self.leads

    @cached_property
    def rows(self) -> Entries:
        """The matrix. A nonlinear row has its linear weights only if it could define a total."""
        rows, stated = self.problem.rows, self.problem.expressions
        matrix, row = rows.matrix, row_of_each(rows.matrix)
        weight = np.array(matrix.data)
        if stated is not None:
            split = np.zeros(len(rows), dtype=bool)
            split[row[self.definable[matrix.indices]]] = True
            split &= (rows.lower == rows.upper) & (rows.owner != LEADER)
            curved = np.isin(np.arange(len(stated.rows)), stated.nonlinear_rows)
            weight[curved[row]] = np.nan
            for i in np.flatnonzero(split & curved):
                span = slice(matrix.indptr[i], matrix.indptr[i + 1])
                linear = _linear_weights(stated.rows[i].expression)
                weight[span] = [linear.get(j, np.nan) for j in matrix.indices[span].tolist()]
        return Entries(row, matrix.indices, rows.owner[row], weight)

    @cached_property
    def terms(self) -> Entries:
        """The terms of the followers' minimised objectives."""
        parts, first, stated = [], 0, self.problem.expressions
        for k, follower in enumerate(self.problem.followers):
            if stated is not None and may_be_nonlinear(follower):
                group, column, weight = _stated_terms(stated.followers[k].expression)
            else:
                group, column, weight = _quadratic_terms(follower)
            parts.append((group + first, column, np.full(len(group), k), weight))
            first += len(group)
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def may_be_nonlinear(objective: Objective) -> bool:
    """The arrays of a nonlinear objective only mark its variables, each with a cost of 1."""
    return objective.hessian is None and bool(np.isin(objective.cost, (0, objective.sign)).all())


def _quadratic_terms(objective: Objective) -> tuple[Ints, Ints, Floats]:
    column = np.flatnonzero(objective.cost != 0)
    group, weight = np.arange(len(column)), objective.cost[column]
    if (hessian := objective.hessian) is None:
        return group, column, weight
    row = np.searchsorted(hessian.indptr, np.arange(hessian.nnz), side="right") - 1
    upper = row <= hessian.indices
    pair, product = len(column) + np.arange(upper.sum()), hessian.data[upper]
    return (
        np.concatenate([group, pair, pair]),
        np.concatenate([column, row[upper], hessian.indices[upper]]),
        np.concatenate([weight, product, product]),
    )


def _stated_terms(expression: Any) -> tuple[Ints, Ints, Floats]:
    terms = [(weight, term) for weight, term in summands(expression) if not is_number(term)]
    entries = [
        (t, variable.index(), weight)
        for t, (weight, term) in enumerate(terms)
        for variable in leaves([term]).values()
    ]
    group, column, weights = np.array(entries, dtype=float).reshape(-1, 3).T
    return group.astype(int), column.astype(int), weights


def _linear_weights(expression: Any) -> dict[int, float]:
    """Each column's coefficient, which is NaN if it also stands in a nonlinear term."""
    weights: dict[int, float] = {}
    for weight, term in summands(expression):
        for variable in leaves([term]).values():
            j = variable.index()
            weights[j] = weights.get(j, 0.0) + (weight if term is variable else np.nan)
    return weights
