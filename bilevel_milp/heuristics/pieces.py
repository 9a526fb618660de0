"""Local search over the pieces of the KKT system.

Any decision gives a piece: the followers' optimal response says which member of each pair is zero.
Every point of that piece is bilevel feasible, and one LP finds the best, with the continuous part
of the decision free to move. Where both members of a pair are zero the point is on a neighbouring
piece too, and the LP's multipliers say whether that one is better. From a local optimum the search
starts again, in turn in two ways: at a decision that differs from the best in a few variables, and
where successive LPs end that begin at the best point with a small, random penalty on each pair.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, settled
from bilevel_milp.checks.game import is_game
from bilevel_milp.engine import Context, Program, Scaling, Verdict, reduce
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.features import is_priced
from bilevel_milp.followers.together import Followers
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.search.complementarity.blocks import MANY_PAIRS
from bilevel_milp.search.complementarity.successive_lp import SuccessiveLP

_EARLY, _LATE = 100, 500  # Nodes before a smaller search gets help: without a point, and with one.
_FIRST_WAIT, _PATIENCE = 0.5, 1.15  # Nodes between starts, and its growth after each in vain.
_STALLED = 3  # Moves to a neighbouring piece in a row that gain nothing.
_MOST_MOVES = 60
_MOST_CHANGED = 3  # Variables, in a new start.


class PieceHeuristic:
    """The tree's plug-in. It makes its starts ever more seldom while they find nothing."""

    def __init__(self, conditions: KKT, context: Context) -> None:
        self._conditions, self._context = conditions, context
        self._nodes, self._next, self._wait = 0, 0.0, _FIRST_WAIT
        self._has_started = False
        if ledger := context.ledger:  # A later run does not begin again with frequent starts.
            if entry := ledger.get("pieces"):
                self._has_started, self._nodes, self._next, self._wait = entry
            ledger.keep("pieces", lambda: (self._has_started, self._nodes, self._next, self._wait))

    @staticmethod
    def of(conditions: KKT, context: Context) -> "PieceHeuristic | None":
        """For a problem with prices or squares.

        Without them the system splits in two blocks, and the search has a cheaper heuristic.
        """
        problem = conditions.problem
        usable = is_priced(problem) and not (problem.pairs or is_game(problem))
        return PieceHeuristic(conditions, context) if usable else None

    @cached_property
    def _search(self) -> "PieceSearch":
        return PieceSearch(self._conditions, self._context, self._nodes * self._has_started)

    def start(self) -> None:
        if not self._has_started:
            self._search.start()
            self._has_started = self._context.objective < math.inf or not self._context.must_stop()

    def improve(self, solution: object | None) -> None:
        """None is before the search."""
        context, before = self._context, self._context.objective
        self._nodes += solution is not None
        if not self._has_started:
            is_large = len(self._conditions.first) >= MANY_PAIRS
            if is_large or self._nodes >= (_EARLY if before == math.inf else _LATE):
                self.start()
            return
        while self._next <= self._nodes and not context.must_stop():
            self._search.restart()
            gained = context.objective < before - tolerances.CHECK * abs(context.objective)
            self._wait = _FIRST_WAIT if gained else self._wait * _PATIENCE
            self._next, before = max(self._next, self._nodes - 1) + self._wait, context.objective


class PieceSearch:
    """Its points go to the context, which is that of the unscaled `conditions`.

    A search that is `resumed` after so many nodes makes other random starts than it made before.
    """

    def __init__(self, conditions: KKT, context: Context, resumed: int = 0) -> None:
        problem, self._context = conditions.problem, context
        self._followers, self._columns = Followers(conditions, context), problem.columns
        self._scaling, self._restarts = Scaling.of(conditions.program), 0
        self._system, self._scaled = reduce(conditions, context, Scale(self._scaling))
        self._solver = solver_for(self._system.program, self._scaled, for_bound=False)
        self._decision = _decision(problem)
        self._random = np.random.default_rng(context.settings.seed + resumed)

    def start(self) -> None:
        """Try the middle of the leader's bounds, and their ends."""
        lower, upper = self._columns.lower, self._columns.upper
        nearest = np.clip(0.0, lower, upper)
        ends = [np.where(np.isfinite(side), side, nearest) for side in (lower, upper)]
        starts = (*self._given(), np.mean(ends, axis=0), *ends)
        for decision in {each[self._decision].tobytes(): each for each in starts}.values():
            self.descend(decision)

    def _given(self) -> list[Floats]:
        """The user's start, unless a reduction has changed the columns."""
        start = self._context.start
        return [start] if start is not None and len(start) == len(self._columns) else []

    def restart(self) -> None:
        """Start again near the best point so far. The user's start has no multipliers."""
        best = next(iter((*self._context.points, *self._given())), None)
        if best is None or not len(self._decision):
            return
        self._restarts += 1
        if self._restarts % 2 and self._context.points and self._lps is not None:
            self._relax(self._lps, best / self._scaling.unit[: len(best)])
        else:
            self._perturb(best)

    @cached_property
    def _lps(self) -> SuccessiveLP | None:
        if self._system.program.hessian is not None:
            return None
        lps = SuccessiveLP(self._system, self._scaling, self._scaled)
        return lps if lps.gap > 0 else None

    def _relax(self, lps: SuccessiveLP, best: Floats) -> None:
        """The penalty is near that at which the relaxation's optimum is as good as this point."""
        program, random = self._system.program, self._random
        assert lps.relaxed is not None
        even = (program.objective(best) - program.objective(lps.relaxed)) / lps.gap
        penalty = even * 10 ** random.uniform(-1.5, 0) * random.lognormal(0, 0.5, len(lps.weights))
        held = program.fixed(program.integer, best[program.integer])
        lps.solver.set_bounds(held.lower, held.upper)
        if penalty.min() > 0 and (point := lps.run(best, penalty)) is not None:
            self._descend(held, np.less_equal(*self._system.members(point)))

    def _perturb(self, best: Floats) -> None:
        columns, random, decision = self._columns, self._random, best[: len(self._columns)].copy()
        typical = np.abs(decision[self._decision]).mean() or 1.0
        for j in random.choice(self._decision, random.integers(1, _MOST_CHANGED + 1)):
            reach = 2 * max(abs(decision[j]), typical)
            low = columns.lower[j] if columns.lower[j] > -math.inf else decision[j] - reach
            high = columns.upper[j] if columns.upper[j] < math.inf else decision[j] + reach
            step = 1 if decision[j] == low or (decision[j] < high and random.random() < 0.5) else -1
            decision[j] = decision[j] + step if columns.integer[j] else random.uniform(low, high)
        self.descend(decision)

    def descend(self, decision: Floats) -> None:
        """From the piece of this decision, as far as neighbouring pieces improve."""
        columns = self._columns
        decision = settled(decision[: len(columns)], columns.lower, columns.upper, columns.integer)
        if self._context.must_stop() or (tight := self._followers.tight(decision)) is None:
            return
        whole = np.flatnonzero(columns.integer)
        self._descend(self._system.program.fixed(whole, decision[whole]), tight)

    def _descend(self, held: Program, tight: Mask) -> None:
        system, least, stalled = self._system, math.inf, 0
        for _ in range(_MOST_MOVES):
            piece = replace(system, program=held).piece(tight)
            self._solver.set_bounds(piece.lower, piece.upper)
            if self._solver.solve() is not Verdict.OPTIMAL:
                return
            value = piece.objective(point := self._solver.point())
            self._scaled.offer(point, value)
            stalled = 0 if value < least - tolerances.CHECK * abs(value) else stalled + 1
            least = min(least, value)
            if stalled >= _STALLED or not (better := self._better(point, tight)).any():
                return
            tight = tight ^ better

    def _better(self, point: Floats, tight: Mask) -> Mask:
        """The pairs with two zeros, of which the one that is held would lower the objective."""
        system, duals = self._system, self._solver.duals()
        if not self._solver.is_exact:
            return np.zeros_like(tight)
        first, second = (side.sign * duals[side.entry] for side in (system.first, system.second))
        both_zero = system.members(point).max(axis=0) <= tolerances.ZERO
        return both_zero & (np.where(tight, first, second) < -tolerances.PRICED)


def _decision(problem: Problem) -> Ints:
    """The columns that the leader chooses."""
    columns = problem.columns
    decides = (columns.owner == LEADER) & (columns.lower < columns.upper)
    decides[problem.duals.columns] = False
    return np.flatnonzero(decides)
