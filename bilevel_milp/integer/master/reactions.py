"""How the integer followers react to a point of the master problem.

A follower objects if it has a better response than the point's. Whether or not any does, the
decision and the responses may make a bilevel feasible point, which is offered.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Mask, renumbered
from bilevel_milp.engine import Complementarity, Context, Scaling, cost_unit
from bilevel_milp.engine.lattice import step_of
from bilevel_milp.followers.integer import Goal, IntegerFollower, Reply
from bilevel_milp.integer.assembly import subsearch
from bilevel_milp.integer.master.steps import short_steps
from bilevel_milp.problem import Objective, Problem, goals_of, responsive_rows
from bilevel_milp.reformulation.choices import picking_one

_COMPLETION_NODES = 50


class Objection(NamedTuple):
    """The reply is better for the follower's goal at `stage`. `key` tells replies apart."""

    follower: IntegerFollower
    stage: int
    reply: Reply
    key: bytes


class Reactions:
    """`base` is the relaxation of `problem` in the units of `scaling`, and starts with its columns
    and rows. `paid` and `moving` are as the relaxation gives them.

    `recipe` makes the same for another context, and `identity` is what a ledger knows them by.
    """

    def __init__(
        self,
        problem: Problem,
        base: Complementarity,
        scaling: Scaling,
        paid: dict[int, list[Floats]],
        moving: Mask,
        context: Context,
    ) -> None:
        self.base, self._problem, self._scaling, self._context = base, problem, scaling, context
        program, n, m = base.program, len(problem.columns), len(problem.rows)

        def entries(columns: Mask, rows: Mask) -> Mask:
            further = len(program.lower) - program.width - m
            return np.append(np.pad(columns, (0, program.width - n)), np.pad(rows, (0, further)))

        self._stated = program.part(entries(np.ones(n, dtype=bool), np.ones(m, dtype=bool)))
        self.followers, responsive = [], responsive_rows(problem)
        picking = picking_one(problem)
        for k, payments in paid.items():
            own, rows = problem.columns.owner == k, responsive & (problem.rows.owner == k)
            pairs = zip(goals_of(problem, k), payments, strict=True)
            goals = [self._scaled(goal, payment, own) for goal, payment in pairs]
            kind = moving[own], goals, k in picking
            self.followers.append(IntegerFollower(program, entries(own, rows), *kind, context))
        self.seen = np.unique(np.concatenate([each.seen for each in self.followers]))
        self.breaks_ties = any(len(each.goals) > 1 for each in self.followers)
        self._completed: set[bytes] = set()
        self.recipe = partial(Reactions, problem, base, scaling, paid, moving)
        players = [(each.own, each.moving, each.entries, each.goals) for each in self.followers]
        self.identity = program, base.first, base.second, players

    def to(self, point: Floats, endless: bool = False) -> list[Objection] | None:
        """The objections to a point, or None if some follower's MILP was not solved.

        `endless` says that the relaxation has a ray, which may be one of bilevel feasible points.
        """
        point = self.base.program.settled(point[: self.base.program.width])
        answered, objections, replies = point.copy(), [], []
        for k, follower in enumerate(self.followers):
            if (reply := follower.respond(point)) is None:
                return None
            replies.append(reply)
            stages = [reply.stage] if reply.is_direction else _beaten(follower, point, reply.values)
            found = [(stage, reply) for stage in stages]
            if 0 in stages and not follower.picks_one:
                found += [(0, Reply(step, True)) for step in short_steps(follower, point)]
            for stage, each in found:
                held = (each.values * (each.is_direction | ~follower.moving)).round(9) + 0.0
                priced = follower if each.is_direction else follower.at_prices(point)
                key = np.r_[held, k, stage, each.is_direction, np.ravel(priced.held)].tobytes()
                objections.append(Objection(priced, stage, each, key))
            if not _is_as_good(follower, point, reply.values):
                answered[follower.own] = reply.values
        if any(reply.is_direction for reply in replies):
            return objections

        is_kept = not self._problem.pairs or np.array_equal(answered, point)
        if is_kept := is_kept and self._stated.satisfies(answered[: self._stated.width]):
            self._offer(answered)
        if not is_kept or (endless and not objections):
            self._complete(point, replies)
        return objections

    def _offer(self, point: Floats) -> None:
        stated = self._scaling.restore(point[: self._stated.width])
        self._context.offer(point, self._problem.leader.at(stated) / self._scaling.objective_unit)

    def _complete(self, point: Floats, replies: list[Reply]) -> None:
        """Look for the leader's best point among the optimal responses to this decision."""
        if (key := point[self.seen].tobytes()) in self._completed:
            return
        self._completed.add(key)
        program, context = self.base.program.fixed(self.seen, point[self.seen]), self._context
        rows: list[Floats] = []
        limits: list[float] = []
        for follower, (response, _, _) in zip(self.followers, replies, strict=True):
            for goal in follower.goals:
                own = np.zeros(program.width)
                own[follower.own] = cost = goal.at(point)
                rows += [own, goal.paid] if goal.prices.nnz else [own]
                limits += [float(cost @ response)] * (len(rows) - len(limits))
        system = replace(self.base, program=program.with_rows(rows, upper=np.array(limits)))
        found = subsearch(system, context, (context.objective, context.cutoff), _COMPLETION_NODES)
        if found.points and found.objective == -math.inf:
            context.offer(found.points[0], -math.inf)
        elif found.points:
            self._offer(program.settled(found.points[0]))

    def _scaled(self, goal: Objective, paid: Floats, own: Mask) -> Goal:
        program, n = self.base.program, len(own)
        unit, whole = self._scaling.unit[: program.width], program.integer
        hessian = sparse.csr_array((n, n)) if goal.hessian is None else goal.hessian
        prices = sparse.csr_array(renumbered(hessian[own], len(unit)) * unit * unit[:n][own, None])
        cost, paid = (goal.cost * unit[:n])[own], np.pad(paid, (0, len(unit) - len(paid))) * unit
        size, factors = cost_unit(terms := np.append(cost, prices.data)), prices.nonzero()
        are_whole = whole[:n][own][factors[0]] & whole[factors[1]]
        step = step_of(terms / size, np.append(whole[:n][own], are_whole))
        return Goal(cost / size, prices / size, paid / size, step)


def _beaten(follower: IntegerFollower, point: Floats, response: Floats) -> list[int]:
    """The stages at which the master problem has the follower pay more than for the response."""
    return [
        stage
        for stage, goal in enumerate(follower.goals)
        if goal.paid @ point - goal.at(point) @ response > goal.tie(point, response)
    ]


def _is_as_good(follower: IntegerFollower, point: Floats, response: Floats) -> bool:
    excess = point[follower.own] - response
    return all(goal.at(point) @ excess <= goal.tie(point, response) for goal in follower.goals)
