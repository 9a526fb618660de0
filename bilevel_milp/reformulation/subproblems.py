"""Followers that few things join: each as a small parametric LP.

The KKT system of a linear follower has a primal block and a dual block, which meet only in the
pairs. Often one of them, `b`, is that follower's alone: its multipliers under ramps or under a
shared capacity, or its response under a shared price. The pairs then hold exactly where

    gap(a, b) = alpha'a + (beta + S p)'b = 0,    with the parameters  p = M a

and `a` all other columns. This duality gap is never negative, so `b` solves an LP in `p`.
A follower whose rows fall apart, such as a market over several hours, counts as one for each part.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp import arrays
from bilevel_milp.arrays import Floats, Ints, entry_parts, group_places
from bilevel_milp.engine import cost_unit
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.problem import Problem, entry_owners, own_costs, own_hessian, own_part
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.relaxation import relaxation

MOST_PARAMETERS = 6


@dataclass(frozen=True, eq=False)
class Subproblem:
    """In the terms above. `alpha` and `forms`, which is `M`, are over all the system's columns.

    Attributes:
        entries: The columns and rows of the block `b`.
        box: The parameters' lower bounds, and then their upper bounds.
    """

    entries: Ints
    alpha: sparse.csr_array
    beta: Floats
    slopes: Floats
    forms: sparse.csr_array
    box: Floats

    @property
    def columns(self) -> Ints:
        return self.entries[: len(self.beta)]

    def scaled(self, unit: Floats) -> "Subproblem":
        """For the system in these units. The gap and the parameters get units that suit them."""
        reach = np.abs(self.box).max(axis=0)
        reach = np.exp2(np.round(np.log2(np.where(reach > 0, reach, 1.0))))
        beta = self.beta * unit[self.columns]
        slopes = self.slopes * unit[self.columns, None] * reach
        size = cost_unit(np.abs(beta) + np.abs(slopes).sum(axis=1))
        alpha, forms = self.alpha / size, self.forms.copy()
        alpha.data *= unit[alpha.indices]
        forms.data *= unit[forms.indices] / reach[arrays.row_of_each(forms)]
        return Subproblem(self.entries, alpha, beta / size, slopes / size, forms, self.box / reach)


def follower_parts(problem: Problem) -> int:
    """How many parts the followers' rows fall into."""
    own = own_part(problem, problem.rows.matrix)
    return len(np.unique(entry_parts(own)[own.indices]))


def subproblems(conditions: KKT) -> list[Subproblem] | None:
    """One for each part of a follower that has pairs. None unless every such part is one."""
    problem, program = conditions.problem, conditions.program
    if problem.pairs or not len(conditions.first):
        return None
    n, width, size = len(problem.columns), program.width, len(program.lower)
    block, part = entry_parts(program.matrix), entry_parts(own_part(problem, problem.rows.matrix))
    priced = part[conditions.priced.entry]
    sides = np.column_stack([priced, block[conditions.slacks.entry], block[n:width]])
    sides = np.unique(sides[np.isin(priced, priced[conditions.paired])], axis=0)
    is_alone = np.bincount(sides[:, 1:].ravel(), minlength=size) == 1
    is_alone[block[:width][program.integer]] = False
    if len(np.unique(sides[:, 0])) < len(sides) or not is_alone[sides[:, 1:]].any(axis=1).all():
        return None

    linear, products = _gaps(conditions)
    bounds = np.array(implied_bounds(program))[:, :width]
    members = group_places(np.append(part[:n], priced), size)
    entries = group_places(block, size)
    found = []
    for k, primal, dual in sides.tolist():
        terms = products[members[k]].tocoo()
        gap = _Gap(members[k], linear[members[k]], members[k][terms.row], terms.col, terms.data)
        choices = [gap.over(entries[b], bounds) for b in (dual, primal) if is_alone[b]]
        if not (usable := [each for each in choices if each is not None]):
            return None
        found.append(min(usable, key=lambda each: each.slopes.shape[1]))
    return found


@dataclass(frozen=True, eq=False)
class _Gap:
    """`linear @ z[columns] + weights @ (z[left] * z[right])`."""

    columns: Ints
    linear: Floats
    left: Ints
    right: Ints
    weights: Floats

    def over(self, entries: Ints, bounds: Floats) -> Subproblem | None:
        """With these entries as `b`. None if the parameters are too many, or have no bounds."""
        width = bounds.shape[1]
        own = entries[entries < width]
        is_left, is_own = np.isin(self.left, own), np.isin(self.columns, own)
        inner, outer = np.where(is_left, [self.left, self.right], [self.right, self.left])
        (rows, row), (others, other) = (np.unique(j, return_inverse=True) for j in (inner, outer))
        if min(len(rows), len(others)) > MOST_PARAMETERS:
            return None
        table = np.zeros((len(rows), len(others)))
        np.add.at(table, (row, other), self.weights)
        on_own, on_others = _factors(table)
        slopes, beta = np.zeros((len(own), len(on_others))), np.zeros(len(own))
        slopes[own.searchsorted(rows)] = on_own
        beta[own.searchsorted(self.columns[is_own])] = self.linear[is_own]
        forms = arrays.renumbered(sparse.csr_array(on_others), width, others)
        alpha = sparse.csr_array((self.linear * ~is_own)[None])
        box = np.array([-arrays.greatest(-forms, *bounds), arrays.greatest(forms, *bounds)])
        if not np.isfinite(box).all():
            return None
        alpha = arrays.renumbered(alpha, width, self.columns)
        return Subproblem(entries, alpha, beta, slopes, forms, box)


def _gaps(conditions: KKT) -> tuple[Floats, sparse.csr_array]:
    """The sum of all `u_i * slack_i` is `z @ (linear + products @ z)`, by stationarity."""
    problem = conditions.problem
    gradients, constants = conditions.priced.as_rows(relaxation(problem))
    owners = entry_owners(problem)[conditions.priced.entry]
    on_others = gradients - own_part(problem, gradients, owners)
    products = sparse.vstack([own_hessian(problem), on_others], format="csr")
    return np.append(own_costs(problem), constants), products


def _factors(table: Floats) -> tuple[Floats, Floats]:
    """Two matrices whose product is the table. One is the identity, of the table's shorter side."""
    height, width = table.shape
    return (table, np.eye(width)) if width <= height else (np.eye(height), table)
