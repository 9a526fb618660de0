"""The best tolls for a choice of one route for each trip, by an LP.

Its columns are the decision and each trip's least cost `L`. A row `L <= cost of a route` is added
once it is broken. That the chosen route costs no more than `L` is left to a penalty, so that only
the objective changes with the choice:

    min  own cost - weights @ L + penalties @ (cost of the chosen routes - L)
"""

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, stacked
from bilevel_milp.engine import Context, LinearSolver, Scaling, Verdict, cost_unit
from bilevel_milp.networks.network import Network
from bilevel_milp.networks.pricing_milp import capped

_MOST_ROWS = 600  # With more, the LP sheds those that have been slack the longest.


class NoTollsError(Exception):
    """The LP has no optimum, or time is up."""


class Menu:
    """Route `p` costs `length[p] + tolls[p] @ x`. Those of trip `k` begin at `starts[k]`."""

    def __init__(self, trip: Ints, length: Floats, tolls: sparse.csr_array) -> None:
        order = trip.argsort(kind="stable")
        self.trip, self.length, self.tolls = trip[order], length[order], tolls[order]
        self._counts = np.bincount(trip)
        self.starts = self._counts.cumsum() - self._counts

    def extended(self, trip: Ints, length: Floats, tolls: sparse.csr_array) -> "Menu":
        joined = np.append(self.trip, trip), np.append(self.length, length)
        return Menu(*joined, stacked(self.tolls, tolls))

    def costs(self, decision: Floats) -> Floats:
        return self.length + self.tolls @ decision

    def cheapest(self, costs: Floats) -> Ints:
        """A route for each trip."""
        least = np.minimum.reduceat(costs, self.starts).repeat(self._counts)
        found = (costs == least).nonzero()[0]
        return found[found.searchsorted(self.starts)]


class TollLP:
    def __init__(self, network: Network, context: Context) -> None:
        graph, (least, most) = network.graph, network.surcharge_range()
        ceilings = graph.trip_lengths(network.length + most)
        room = np.maximum(ceilings[network.trip] - graph.through(network.length + least), 0.0)
        program = capped(network, room).with_columns(len(ceilings))
        program.upper[network.leader.width : program.width] = ceilings

        # Each column is scaled so that its unit is the same length, and the rows to suit.
        self._length_unit = cost_unit(ceilings.mean(keepdims=True) / 8)
        slopes = np.append(abs(network.surcharge).max(axis=0).toarray(), np.ones(len(ceilings)))
        self._unit = self._length_unit / np.where(slopes > 0, slopes, 1.0)
        rows = abs(program.matrix) @ self._unit
        scaling = Scaling(np.append(self._unit, np.where(rows > 0, rows, 1.0)), 1.0)
        self._solver = LinearSolver(scaling.program(program), context, primal=None)
        self._leader, self._weights = network.leader, -network.weights
        self._idle = np.zeros(0)  # By added row, for how many solves it has had no multiplier.

    def tolls(self, menu: Menu, choice: Ints, penalties: Floats) -> Floats:
        """The decision that minimises the objective above."""
        solver, n = self._solver, self._leader.width
        on_decision = self._leader.cost + penalties @ menu.tolls[choice].toarray()
        cost = np.append(on_decision, -self._weights - penalties) * self._unit
        solver.set_cost(cost / (self._length_unit * self._weights.mean()))
        self._shed_rows()
        while solver.solve() is Verdict.OPTIMAL:
            self._idle = np.where(solver.duals()[len(solver.lower) :] == 0, self._idle + 1, 0)
            point = solver.point() * self._unit
            cheapest = menu.cheapest(costs := menu.costs(point[:n]))
            is_broken = point[n:] > costs[cheapest] + tolerances.TIGHT * self._length_unit
            if not len(routes := cheapest[is_broken]):
                return self._leader.settled(point[:n])
            rows = np.hstack([-menu.tolls[routes].toarray(), np.eye(len(choice))[is_broken]])
            upper = menu.length[routes] / self._length_unit
            solver.add_rows(rows * self._unit / self._length_unit, upper - np.inf, upper)
            self._idle = np.append(self._idle, np.zeros(len(routes)))
        raise NoTollsError

    def _shed_rows(self) -> None:
        solver = self._solver
        if len(self._idle) > _MOST_ROWS and (basic := solver.basic_entries()) is not None:
            slack = basic[basic >= len(solver.lower)] - len(solver.lower)
            oldest = np.sort(slack[(-self._idle[slack]).argsort()[: len(slack) // 3]])
            solver.delete_rows(oldest)
            self._idle = np.delete(self._idle, oldest)
