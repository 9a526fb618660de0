"""Simulated annealing on the binaries that open arcs, with Dijkstra's algorithm for the trips."""

import math

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context
from bilevel_milp.networks.network import Network

_SWEEPS = 2  # Moves for each binary.
_TEMPERATURE = 0.02  # At the start, as a share of what the leader pays for a trip.


class DesignSearch:
    """Its points go to the context. The best has this `objective`, `decision` and `used` arcs.

    Until there is one, `decision` opens the most arcs.
    """

    def __init__(self, network: Network, context: Context) -> None:
        self._network, self._context = network, context
        self._random = np.random.default_rng(context.settings.seed)
        (lower, upper, _), (_, variable, value) = network.leader.box(), network.gates.T
        self._free = np.flatnonzero(lower < upper)
        opens = np.bincount(variable, 2 * value - 1, len(lower)) > 0
        self.objective, self.decision = math.inf, np.where(opens, upper, lower)
        self.used = np.zeros(len(network.length), dtype=bool)
        # A little of the leader's cost settles the ties, and saves a second run for each move.
        share = tolerances.PRICED * network.length.mean() / (network.burden.mean() or 1.0)
        self._tie_break = share * network.burden

    def offer(self, decision: Floats) -> None:
        network = self._network
        if not network.leader.satisfies(decision):
            return
        if (arcs := network.response(decision, ties=network.burden)) is not None:
            point, objective = network.point(decision, arcs)
            self._context.offer(point, objective)
            if objective < self.objective:
                self.objective, self.decision = objective, decision.copy()
                self.used = point[network.flows] > 0

    def narrowed(self, decision: Floats, used: Mask) -> Floats:
        """The decision with the arcs closed that are not `used`, if that is feasible and free."""
        leader, (arc, variable, value) = self._network.leader, self._network.gates.T
        is_open = decision[variable] == value
        idle = np.setdiff1d(variable[is_open], variable[used[arc] | ~is_open])
        narrow = decision.copy()
        narrow[idle] = 1 - narrow[idle]
        narrow = leader.settled(narrow)
        is_fine = leader.satisfies(narrow) and leader.cost @ narrow <= leader.cost @ decision
        return narrow if is_fine else decision

    def anneal(self, start: Floats) -> None:
        random, decision, moves = self._random, start.copy(), _SWEEPS * len(self._free)
        if (objective := self._estimate(decision)) == math.inf:
            return
        self.offer(decision)
        a_trip = (objective - self._network.least_own_cost()) / len(self._network.graph.origins)
        allowed = _TEMPERATURE * a_trip * np.linspace(1, 0, moves) * random.exponential(size=moves)
        for j, rise in zip(random.choice(self._free, moves), allowed, strict=True):
            if self._context.is_settled or self._context.must_stop():
                return
            decision[j] = 1 - decision[j]
            if (new := self._estimate(decision)) > objective + rise:
                decision[j] = 1 - decision[j]
            elif (objective := new) < self.objective - tolerances.ROUNDING * abs(new):
                self.offer(decision)

    def _estimate(self, decision: Floats) -> float:
        """The leader's objective, unless the tie-break outweighs a small difference in length."""
        network = self._network
        if network.leader.satisfies(decision):
            arcs = network.graph.shortest(network.lengths(decision) + self._tie_break)
            if arcs is not None:
                return network.leader.objective(decision) + network.burden[arcs].sum()
        return math.inf
