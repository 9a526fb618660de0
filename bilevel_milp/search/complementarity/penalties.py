"""Driebeek penalties: a lower bound on each child's objective, from the parent's optimal tableau.

Let `t >= 0` be the nonbasic variables and `c >= 0` their reduced costs. A branch adds
`a't >= delta > 0`, so the objective rises by at least `delta * min(c_j / a_j : a_j > 0)`. With no
`a_j > 0` the child is infeasible. See Bard (1998), section 3.2.4.
"""

import math

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.tableau import Tableau
from bilevel_milp.search.complementarity.bound_changes import BoundChanges
from bilevel_milp.search.complementarity.lookahead import Inequalities, sharpened
from bilevel_milp.search.complementarity.relaxation import PrimalSolution

_MOST_CELLS = 200_000  # Of the tableau, worked out at one node for first pivots.
_MOST_ENTRIES = 1000  # For looking ahead, which takes the whole tableau.
_MOST_CHILDREN = 128  # In one look ahead.


class Penalties:
    """Raises the vertex's bounds. Valid until the solver is next changed.

    Attributes:
        basic, nonbasic: The moves that may be branched on, by the status of their entries.
    """

    def __init__(self, moves: BoundChanges, vertex: PrimalSolution, tableau: Tableau) -> None:
        self._moves, self._vertex, self._tableau = moves, vertex, tableau
        self._costs = np.maximum(tableau.costs(), tolerances.FREE_STEP)
        away, partner = vertex.distances > tolerances.CHECK, moves.partner
        useful = away & np.where(moves.primal[partner], away[partner], ~vertex.made[partner])
        is_basic = tableau.place[moves.entry] >= 0
        self.basic = (useful & is_basic).nonzero()[0]
        self.nonbasic = (useful & ~is_basic).nonzero()[0]

    def by_own_step(self) -> None:
        """A nonbasic entry covers the distance itself."""
        if len(which := self.nonbasic):
            moves, tableau = self._moves, self._tableau
            slopes = np.zeros(len(tableau.place))
            np.add.at(slopes, tableau.entry, tableau.way * self._costs)
            costs = np.maximum(-moves.sign[which] * slopes[moves.entry[which]], 0.0)
            self._raise(which, self._vertex.distances[which] * costs)

    def by_first_pivot(self, which: Ints) -> None:
        """For basic entries, as if all the others could leave their bounds."""
        moves, tableau = self._moves, self._tableau
        if len(which := which[: _MOST_CELLS // len(tableau.place) + 1]):
            own = self._demands(which, tableau.rises(moves.entry[which]))
            self._raise(which, _cheapest(own, self._costs))

    def can_look_ahead(self) -> bool:
        return len(self._tableau.place) <= _MOST_ENTRIES and len(self._costs) > 0

    def by_looking_ahead(self, which: Ints, pivots: int) -> Ints:
        """For basic entries, with the others' bounds too. Returns the moves that it got to."""
        tableau, costs, which = self._tableau, self._costs, which[:_MOST_CHILDREN]
        rises = tableau.rises(tableau.basic)
        own = self._demands(which, rises[tableau.place[self._moves.entry[which]]])
        self._raise(which, _cheapest(own, costs))

        # Large weights would magnify the errors in the vertex, so every row gets room for those.
        noise = tolerances.PRICED + tolerances.ROUNDING * np.abs(self._vertex.values).max()
        own, common = (
            Inequalities(rates, needs - noise) for rates, needs in (own, self._bounds(rises))
        )
        with np.errstate(all="ignore"):  # A pivot that overflows gives NaN, which raises no bound.
            self._raise(
                which,
                _cheapest(sharpened(own, common, costs + tolerances.NEGLIGIBLE, pivots), costs),
            )
        return which

    def _demands(self, which: Ints, rises: Floats) -> Inequalities:
        """The moves' entries must cover their distances."""
        return Inequalities(rises * -self._moves.sign[which, None], self._vertex.distances[which])

    def _bounds(self, rises: Floats) -> Inequalities:
        """No entry may pass a finite bound."""
        tableau = self._tableau
        below, above = tableau.below[tableau.basic], tableau.above[tableau.basic]
        width = (tableau.below + tableau.above)[tableau.entry]
        own = (width < math.inf).nonzero()[0][:, None] == np.arange(len(width))
        rates = np.concatenate([rises[below < math.inf], -rises[above < math.inf], -1.0 * own])
        room = np.concatenate([below, above, width])
        return Inequalities(rates, -room[room < math.inf])

    def _raise(self, which: Ints, gains: Floats) -> None:
        vertex = self._vertex
        gains *= 1 - tolerances.NEGLIGIBLE  # From an objective like -1e18, rounding may overshoot.
        gains[gains > 1e100] = math.inf
        vertex.bounds[which] = np.fmax(vertex.bounds[which], vertex.bound + gains)


def _cheapest(demands: Inequalities, costs: Floats) -> Floats:
    """A rate that is mere rounding counts as none."""
    return demands.needs / ((demands.rates - tolerances.ROUNDING) / costs).max(
        axis=1, initial=1e-200
    )
