"""Branch and bound for linear problems with three or more levels; see `levels.level`.

Replacing the bottom level by its KKT conditions leaves the middle a problem that is not convex, so
that its own KKT conditions would not mean optimality. Here the lower levels judge each node's point
instead, and the children are the ways out of the region in which one of them rejects it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Mask
from bilevel_milp.engine import Context, LinearSolver, Verdict
from bilevel_milp.engine.qp import prove_relaxation
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.features import LEVEL_FEATURES
from bilevel_milp.levels.level import Level
from bilevel_milp.levels.statement import (
    Statement,
    exact_point,
    floats,
    rounding_of,
)
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.methods.top_level import Open, TopLevel
from bilevel_milp.presolve.fixing import with_leader_rows
from bilevel_milp.presolve.level_parts import independent_parts, with_followers_split
from bilevel_milp.problem import LEADER, Problem, entry_owners, followers_of, is_nested
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling
from bilevel_milp.result import Termination
from bilevel_milp.search import Tree
from bilevel_milp.search.ledger import keep_incumbent
from bilevel_milp.search.shared import SharedTree
from bilevel_milp.search.team import Team

_MOST_CELLS = 10**7  # Of the exact tables, which are dense.
_TURN = 20  # Nodes of one part, before the next has its turn.


@dataclass(frozen=True)
class Multilevel(Method):
    """For followers inside followers, with linear rows and objectives."""

    name = "multilevel"
    source = "The problem of Bard and Falk (1979), by branching on critical regions"
    exact = True
    on_shared_tree = True
    accepts = LEVEL_FEATURES

    def refusal(self, problem: Problem) -> str | None:
        if not is_nested(problem):
            return "a problem with two levels"
        if len(problem.columns) * (len(problem.columns) + len(problem.rows)) > _MOST_CELLS:
            return f"a model of this size ({len(problem.columns):,} variables)"
        return super().refusal(problem)

    def run(self, problem: Problem, context: Context) -> Outcome:
        scaled = Scale().apply(relaxation(problem), context)
        prove_relaxation(scaled.part, context.through(scaled))
        parts = list(independent_parts(_with_rounding(_with_known_value(problem, context))))
        gaps = {"rel_gap": 0.0, "abs_gap": context.settings.abs_gap / len(parts)}
        contexts = [context] if len(parts) == 1 else [context.child(**gaps) for _ in parts]
        trees = []
        for place, ((_, part), inner) in enumerate(zip(parts, contexts, strict=True)):
            top = _top_level(part, inner)
            if not top.exact.lp.solve() and _is_nearly_feasible(part, context):
                note = "Some rows contradict each other, by no more than rounding could explain."
                return Outcome(Termination.NUMERICAL_TROUBLE, note)
            inner.ledger, identity = context.ledger, (place, _data_of(part))
            keep_incumbent(inner, identity)
            local = Tree(inner, top.plugins())
            trees.append(SharedTree(local, inner, partial(_tree, part), identity))
        add_up = partial(_add_up, [columns for columns, _ in parts], contexts, context)
        with Team(context, *trees) as team:
            while trees and not (context.is_settled or context.must_stop()):
                for tree in trees:
                    tree.search(team, _TURN)
                trees = [tree for tree in trees if tree.is_open]
                add_up()
        add_up()  # The last replies of workers have only now been taken in whole.
        if context.is_settled or context.must_stop():
            return Outcome(context.termination())
        return Outcome(
            Termination.COMPLETED,
            "The optimum is not attained: the objective comes ever closer to the bound, but at the "
            "limit a lower level changes its response.",
        )


def _top_level(part: Problem, context: Context) -> TopLevel:
    return TopLevel(Level(Statement(with_followers_split(part)), LEADER, context), context)


def _tree(part: Problem, context: Context) -> Tree[Open]:
    return Tree(context, _top_level(part, context).plugins())


def _data_of(part: Problem) -> tuple[Any, ...]:
    """All that decides what a node means."""
    costs = [follower.cost for follower in part.followers]
    return relaxation(part), entry_owners(part), costs, part.parents


def _add_up(columns: list[Mask], parts: list[Context], context: Context) -> None:
    if len(parts) == 1:  # Its context is the whole problem's.
        return
    context.nodes, bounds = sum(part.nodes for part in parts), [part.bound for part in parts]
    points, objectives = zip(*(part.best() for part in parts), strict=True)
    if all(each is not None for each in points):
        point = np.zeros(len(columns[0]))
        for own, each in zip(columns, points, strict=True):
            point[own] = each
        context.offer(point, sum(objectives))
    context.prove(math.inf if math.inf in bounds else sum(bounds))


def _with_known_value(problem: Problem, context: Context) -> Problem:
    """At a fixed decision, as in `respond`, the optimum of a lone follower gives a strong row."""
    columns, rows, lower = problem.columns, problem.rows, followers_of(problem, LEADER)
    seen = (abs(rows.matrix).T @ (rows.owner != LEADER) > 0) & (columns.owner == LEADER)
    if len(lower) > 1 or (columns.lower != columns.upper)[seen].any():
        return problem
    level = Level(Statement(problem), lower[0], context)
    found = level.solve(level.root(exact_point(np.where(seen, columns.lower, 0.0))))
    if found is None or found.point.shape[1] > 1:
        return problem
    cost, point = problem.followers[lower[0]].cost * level.columns, floats(found.point)
    most = cost @ point + tolerances.CHECK * np.abs(cost) @ (np.abs(point) + 1)
    return with_leader_rows(problem, cost[None], -np.inf, most)


def _with_rounding(problem: Problem) -> Problem:
    """A fixed decision, as in `respond`, may be a rounded one at which a level is indifferent."""
    columns = problem.columns
    is_fixed = (columns.owner == LEADER) & (columns.lower == columns.upper)
    room = rounding_of(problem, np.where(is_fixed, columns.lower, 0.0)) / 2
    return replace(
        problem, columns=replace(columns, lower=columns.lower - room, upper=columns.upper + room)
    )


def _is_nearly_feasible(problem: Problem, context: Context) -> bool:
    program = relaxed_scaling(problem).program(relaxation(problem))
    return LinearSolver(program, context).solve() is not Verdict.INFEASIBLE
