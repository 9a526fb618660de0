"""Relaxed complementarity: local optima of the KKT problem, with `s u <= t` for ever smaller `t`.

Each relaxation starts where the last one ended (Scholtes). It is solved only as far as a barrier
parameter of `t`, so that the path stays clear of the corners of the pairs. A path starts at some
decision, from the followers' response to it, which also gives `t` its unit.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context
from bilevel_milp.engine.ipopt import LocalPoint, LocalSolver
from bilevel_milp.engine.nonlinear.polish import Polisher
from bilevel_milp.engine.nonlinear.system import Row, System
from bilevel_milp.expressions.functions import jacobian
from bilevel_milp.expressions.normal_form import Sum, column, normal, total
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.expressions.signs import split
from bilevel_milp.problem import LEADER, Problem, columns_of
from bilevel_milp.reformulation.nonlinear_kkt import NonlinearKKT

_LAST = 9  # The last `t` is ten to the minus this.
_PER_PAIR = 4.0  # The weighted objective's size. With less, the first barriers hide it.


class Scholtes:
    """A point here has all the columns of the polisher's system."""

    def __init__(
        self,
        problem: Problem,
        kkt: NonlinearKKT,
        polisher: Polisher,
        context: Context,
        options: Mapping[str, Any],
    ) -> None:
        self._problem, self._kkt, self._logarithms = problem, kkt, polisher.logarithms
        self._context, self._leads = context, problem.columns.owner == LEADER
        context.keep_time()
        self._followers = _followers(problem, polisher.system)
        self._responder = LocalSolver(self._followers, context, options)
        self._relaxed = _relaxed(polisher.system, kkt, context)
        self._solver = LocalSolver(self._relaxed, context, options)

    def respond(self, start: Floats) -> Floats:
        """The start's decision with the followers' response and its multipliers, all roughly."""
        kkt, n = self._kkt, self._kkt.primal
        lower, upper = _bounds(self._followers)
        lower[:n][self._leads] = upper[:n][self._leads] = start[:n][self._leads]
        found = self._responder.solve(LocalPoint(start[:n]), lower, upper, 1.0, tol=1e-10)
        point = np.pad(found.point if found.is_optimal else start[:n], (0, len(kkt.lower) - n))
        if found.is_optimal and found.duals is not None:
            priced = kkt.pattern.priced
            point[n : n + len(priced)] = -priced.sign * found.duals[priced.entry]
        point = np.clip(kkt.cones.completed(point), kkt.lower, kkt.upper)
        return self._logarithms.extended(self._with_slacks(point))

    def descend(self, start: Floats, first: int, keeps_on: Callable[[], bool]) -> Floats:
        """Follow `t` down from `10^-first`, with the integers relaxed and then rounded."""
        (lower, upper), integer = _bounds(self._relaxed), np.flatnonzero(self._kkt.integer)
        unit, weight = self._units(start)
        found = LocalPoint(start)
        for level in range(first, _LAST + 1):
            t = 10.0**-level
            upper[len(upper) - len(self._kkt.pairs) :] = t * unit
            if level == first + 2:
                lower[integer] = upper[integer] = np.round(found.point[integer])
            aims = {"mu_init": t * (10 if level > first else 1), "mu_target": t}
            limits = {"tol": t, "compl_inf_tol": 3 * t, "constr_viol_tol": max(t, 1e-6)}
            found = self._solver.solve(found, lower, upper, weight, keeps_on, **aims, **limits)
            if not keeps_on():
                break
        return self._with_slacks(found.point)

    def _units(self, point: Floats) -> tuple[float, float]:
        """What a pair's product is measured in, and the objective's weight beside the barrier."""
        stated, count = expressions_of(self._problem), max(len(self._kkt.pairs), 1)
        point = point[: self._kkt.primal]
        sizes = np.maximum(np.abs(point), np.abs(point).mean() / 10 + 0.1)
        slopes = abs(jacobian([stated.leader, *stated.followers], point))
        leader, followers = (slopes @ sizes)[0], (slopes @ (sizes * ~self._leads))[1:].sum()
        leader = min(leader, stated.leader.terms(point) or leader)
        return (followers or 1.0) / count, _PER_PAIR * count / (leader or 1.0)

    def _with_slacks(self, point: Floats) -> Floats:
        for slack, multiplier in self._kkt.side_pairs.tolist():
            side = self._kkt.sides[multiplier - self._kkt.primal]
            point[slack] = max(0.0, side.sign * (side.function.at(point) - side.bound))
        return point


def decisions(problem: Problem, context: Context) -> Iterator[Floats]:
    """Where to start: at the user's point, nearest to all ones, and then at seeded random."""
    columns, random = problem.columns, np.random.default_rng(context.settings.seed)
    centre = np.clip(1.0, columns.lower, columns.upper)
    if (given := context.start) is not None:
        yield np.r_[given, centre[len(given) :]][: len(centre)]
    yield centre
    while True:
        reach = np.maximum(np.abs(centre), 1.0) * 10 ** random.uniform(0, 2)
        is_bounded = columns.upper - columns.lower < 1e5 * reach
        lower = np.where(is_bounded, columns.lower, np.maximum(columns.lower, centre - reach))
        upper = np.where(is_bounded, columns.upper, np.minimum(columns.upper, centre + reach))
        point = random.uniform(lower, np.maximum(lower, upper))
        yield np.where(columns.integer, np.round(point), point)


def _followers(problem: Problem, system: System) -> System:
    """The followers side by side. A row without their variables keeps its place, with no body."""
    stated, n = expressions_of(problem), len(problem.columns)
    own = [columns_of(problem, k) for k in range(len(stated.followers))]
    costs = (split(normal(f), mine)[0] for f, mine in zip(stated.followers, own, strict=True))
    rows = [
        row._replace(body=normal(function) if max(row.body.columns) >= n else row.body)
        if k != LEADER and not function.columns.isdisjoint(own[k])
        else Row(Sum(), -1.0, 1.0)
        for row, function, k in zip(system.rows, stated.rows, problem.rows.owner, strict=False)
    ]
    return System(total(costs), n, system.box[:n], system.integer[:n], rows, [])


def _relaxed(system: System, kkt: NonlinearKKT, context: Context) -> System:
    """Its last rows are the pairs' products. The slack of a variable's bound needs no column."""
    relaxed, distances = replace(system.copy(), pairs=[]), {}
    for slack, multiplier in kkt.side_pairs.tolist():
        context.keep_time()
        if (side := kkt.sides[multiplier - kkt.primal]).entry < kkt.primal:
            distances[slack] = (column(side.entry) - side.bound) * side.sign
            relaxed.box[slack] = (0.0, 0.0)
    dropped = frozenset(distances)
    relaxed.rows = [row for row in system.rows if row.body.columns.isdisjoint(dropped)]
    for first, second in system.pairs:
        context.keep_time()
        relaxed.add_row(distances.get(first, column(first)) * column(second), -np.inf, 0.0)
    return relaxed


def _bounds(system: System) -> tuple[Floats, Floats]:
    """Of the columns and then the rows."""
    lower, upper = np.array([*system.box, *(row[1:3] for row in system.rows)], dtype=float).T
    return lower, upper
