"""Knapsack interdiction by a search for each critical item, in rounds of growing effort.

Each round gives a valid bound, and limits its memory. The last is exhaustive, unless it meets too
many states or its table is too coarse. Then branch and cut goes on from the best point.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bilevel_milp.engine import Context
from bilevel_milp.integer.knapsack.beam import Beam
from bilevel_milp.integer.knapsack.critical import CriticalItem, Prices
from bilevel_milp.integer.knapsack.game import Game
from bilevel_milp.integer.knapsack.heads import heads
from bilevel_milp.integer.knapsack.items import UnsuitedError, best_packing
from bilevel_milp.integer.knapsack.recognition import KnapsackInterdiction
from bilevel_milp.integer.knapsack.starts import first_decisions
from bilevel_milp.integer.knapsack.tails import completions
from bilevel_milp.reformulation.standard_form import StandardForm

_MOST_CELLS = 30_000_000  # The nodes that may wait at all levels, times the game's columns.
_MOST_FAILURES = 3  # Critical items left open since the last better point. Then a round gives way.
_TRIED = "knapsack"  # In the ledger, once the rounds have given all that they can.


class Effort(NamedTuple):
    reserve: int
    """The room that is left to the game, in items of the mean weight."""
    columns: int
    fineness: int
    """These two size the game's table."""
    states: int
    paths: int
    """The widths of dynamic programming and of branch and bound. The search for a critical item
    also ends once the follower has answered `paths // 8` decisions in a row to no avail."""


ROUNDS = (
    Effort(reserve=2, columns=512, fineness=8, states=2_000, paths=32),
    Effort(reserve=4, columns=1024, fineness=32, states=30_000, paths=512),
    Effort(reserve=8, columns=4096, fineness=128, states=300_000, paths=512),
    Effort(reserve=40, columns=8192, fineness=256, states=300_000, paths=4096),
)


def solve_knapsack_interdiction(form: StandardForm, context: Context) -> bool:
    """Search the problem if it is one of knapsack interdiction, and say whether that settled it."""
    if (problem := KnapsackInterdiction.of(form, context)) is None:
        return False
    if (ledger := context.ledger) and ledger.get(_TRIED):
        return context.is_settled
    items = problem.items
    with suppress(UnsuitedError):
        problem.prove(0)
        # No decision without a critical item, which lets the follower pack all, beats this one.
        problem.offer(best_packing(items.profit, items.cost, items.budget, context))
        for decision in first_decisions(items, context):
            problem.offer(decision)
        # Where the last round's game covers the whole capacity, it is faster than the one before.
        is_whole = ROUNDS[-1].reserve * items.weight.mean() >= items.capacity
        for effort in ROUNDS[:-2] + ROUNDS[-1:] if is_whole else ROUNDS:
            if not context.is_settled:
                _round(problem, effort, context)
    if ledger and not context.must_stop():
        ledger.keep(_TRIED, lambda: True)
    return context.is_settled


def _round(problem: KnapsackInterdiction, effort: Effort, context: Context) -> None:
    """Take the critical items by their bounds, the least first."""
    items = problem.items
    reserve = min(effort.reserve * int(items.weight.sum()) // len(items), items.capacity)
    room = min(2 * reserve + 2 * int(items.weight.max()), items.capacity)
    game = Game(items, room, effort.columns, effort.fineness, context)
    possible = (items.weight > 0) & (items.weight.cumsum() > items.capacity - reserve)
    prices = {
        k: CriticalItem(game, reserve, k).first_prices()
        for k in np.flatnonzero(possible)[::-1].tolist()
    }
    order = sorted(prices, key=lambda k: prices[k].bound)
    proved, failures = np.inf, 0
    for k in order:
        problem.prove(min(proved, prices[k].bound))
        if prices[k].bound > problem.cutoff - 1:
            break
        if failures >= _MOST_FAILURES and effort is not ROUNDS[-1]:
            return
        critical = CriticalItem(game, reserve, k)
        best = critical.improved(prices[k], problem.cutoff - 1)
        if best.bound <= (before := problem.cutoff) - 1:
            bound = max(best.bound, _search(problem, critical, best, effort, context))
            failures = failures + (bound <= before - 1) if problem.cutoff == before else 0
            proved = min(proved, bound)
    problem.prove(proved)


def _search(
    problem: KnapsackInterdiction,
    critical: CriticalItem,
    prices: Prices,
    effort: Effort,
    context: Context,
) -> float:
    """Offer the best decisions with this critical item, and bound those that were left out."""
    game, misses = critical.game, 0
    width = min(effort.paths, _MOST_CELLS // (game.columns * len(game.items)) + 1)
    beam = Beam(problem.cutoff, width, effort is ROUNDS[-1], context)
    for batch in heads(critical, prices, beam, effort.states):
        for decisions, bounds in completions(game, critical.k, batch, beam):
            for leaf in np.argsort(bounds).tolist():
                if bounds[leaf] >= beam.cutoff:
                    break
                if (misses := misses + 1) > effort.paths // 8:
                    return prices.bound
                context.keep_time()
                problem.offer(decisions[leaf])
                if problem.cutoff < beam.cutoff:
                    beam.cutoff, misses = problem.cutoff, 0
    return beam.bound
