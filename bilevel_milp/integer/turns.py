"""The tree takes ever longer turns with MILPs on HiGHS, which bring points and a bound.

A turn's seconds are those of `Context.work`, so that a search takes the same course in every run.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from scipy import sparse

from bilevel_milp.engine import Halt
from bilevel_milp.engine.dense import MOST_CELLS
from bilevel_milp.engine.lazy_rows import is_dense
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.high_point import HighPointMILP
from bilevel_milp.integer.neighbourhoods import NeighbourhoodSearch
from bilevel_milp.integer.relaxation import HighPointRelaxation
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.search.plain import fingerprint
from bilevel_milp.search.shared import SharedTree
from bilevel_milp.search.team import Team

_FIRST_SECONDS = 1.5
_MASTER_SECONDS = 5.0  # In a shorter turn, the master problem seldom passes the tree.
_MORE, _LESS = 3.0, 0.2  # Shares of the tree's turn, after a gain and after none.
_BINDING = 30  # About this many rows of a dense matrix ever bind.


@dataclass
class _Turn:
    """How far the turns have come. The tree and then the master problem have seconds left in this
    one. `share` is the master problem's, and 0 once it has no more turns."""

    seconds: float
    for_tree: float
    is_first: bool = True
    for_master: float = 0.0
    share: float = 1.0
    gained: bool = False


class Turns:
    """Workers go on with the tree during the others' turns, and that counts towards its next.

    A later run goes on in the same turn, but leaves out the rest of the heuristics' part.
    """

    def __init__(self, tree: SharedTree, team: Team, limit: SearchLimit, identity: Any) -> None:
        self._tree, self._team, self._limit, self._context = tree, team, limit, tree.context
        seconds = min(_FIRST_SECONDS, self._context.seconds_left() / 4)
        self._turn = _Turn(seconds, for_tree=seconds)
        self._counted = 0.0  # Of the tree's work.
        if ledger := self._context.ledger:
            if (entry := ledger.get(key := f"turn {fingerprint(identity)}")) and tree.is_resumed:
                self._turn = _Turn(**entry)
                self._turn.seconds = max(self._turn.seconds, seconds)  # It may have had no time.
            ledger.keep(key, partial(asdict, self._turn))

    def take(
        self,
        relaxation: HighPointRelaxation,
        oracle: FollowerOracle,
        master: Callable[[], object] | None,
    ) -> None:
        """On a large problem HiGHS goes first, as it may find a point before one LP is solved.

        `master` runs the method of the master problem. It has turns while it raises the bound.
        """
        context, turn, is_large = self._context, self._turn, _is_large(oracle.form.program.matrix)
        goes_first = turn.is_first and not is_large
        if goes_first and not self._search():
            return
        high_point, near = HighPointMILP(oracle, is_large), NeighbourhoodSearch(oracle)
        if goes_first:
            high_point.run_if_exact()
        while turn.is_first or self._search():
            if master and turn.for_master > 0:
                self._master_turn(master)
            if self._is_over():
                return
            seconds, before = turn.seconds, context.objective
            turn.is_first, turn.seconds, turn.for_tree = False, 2 * seconds, 2 * seconds
            turn.for_master = turn.share * turn.seconds * (turn.seconds >= _MASTER_SECONDS)
            # An integer point below the cutoff shows that the relaxation's bound cannot reach it.
            if before == math.inf or relaxation.least_whole >= context.cutoff:
                high_point.run(seconds)
            near.run(seconds * (_MORE if turn.gained or context.objective < before else _LESS))
            turn.gained = context.objective < before
            high_point.run_if_exact()

    def _is_over(self) -> bool:
        return self._context.is_settled or self._context.must_stop() or self._limit.is_over()

    def _search(self) -> bool:
        """The tree's turn. The first is cut short if there is no point. Says whether to go on."""
        tree, turn = self._tree, self._turn
        end = self._counted + turn.for_tree

        def pause() -> bool:
            turn.for_tree = end - tree.work
            needs_point = turn.is_first and self._context.objective == math.inf
            return self._is_over() or turn.for_tree < needs_point * turn.seconds * 2 / 3

        if not self._is_over():
            tree.search(self._team, pause=pause)
        self._counted = tree.work
        return not self._is_over() and tree.is_open

    def _master_turn(self, master: Callable[[], object]) -> None:
        context, turn = self._context, self._turn
        bound, end = context.bound, context.work + turn.for_master
        with context.working_until(end), suppress(Halt):
            master()
        turn.for_master = end - context.work if context.must_stop() else 0.0
        if turn.for_master <= 0:
            bound = max(bound, self._tree.tree.open.bound())  # Workers may have raised it.
            turn.share = _MORE if context.bound > bound else 0.0


def _is_large(matrix: sparse.csr_array) -> bool:
    """Whether the dense simplex is unlikely to hold the rows that bind."""
    height, width = matrix.shape
    return (min(height, _BINDING) if is_dense(matrix) else height) * width > MOST_CELLS
