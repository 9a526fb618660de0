"""Local search for tolls, over the choice of one route for each trip.

It starts by alternating between routes and tolls under a rising penalty, a primal-dual heuristic.
Then, by simulated annealing, it forces one trip onto another route and lets the others follow.
Now and then it starts afresh, under random penalties.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context
from bilevel_milp.networks.network import Network
from bilevel_milp.networks.routes import Routes
from bilevel_milp.networks.toll_lp import Menu, NoTollsError, TollLP

# Penalties are multiples of a trip's weight.
_FIRST_PENALTY, _LAST_PENALTY, _STEPS = (0.02, 0.3), 8.0, 12
_LOOSE = (1.0, 10.0)  # The range for the trips that are not forced.
_FIRM = 30.0
_TEMPERATURE = 1e-3  # Of the objective.
_RESTART_EVERY = 30  # Moves.


class _State(NamedTuple):
    """A decision, the route that each trip then takes, and the leader's objective."""

    objective: float
    decision: Floats
    choice: Ints


class TollSearch:
    """Its points go to the context, with the paths that Dijkstra's algorithm finds."""

    def __init__(self, network: Network, routes: Routes, context: Context) -> None:
        self._network, self._context, self._weights = network, context, -network.weights
        self._random = np.random.default_rng(context.settings.seed)
        self._lp = TollLP(network, context)
        self._menu = menu = Menu(routes.trip, routes.length, routes.arcs @ network.surcharge)
        self._known: dict[bytes, _State] = {}  # Where each choice of routes has led.
        self._best = self._current = _State(math.inf, np.zeros(network.leader.width), menu.starts)
        longest, shortest = (menu.cheapest(sign * menu.length) for sign in (-1, 1))
        stakes = np.sqrt(self._weights * (menu.length[longest] - menu.length[shortest]))
        self._odds = stakes / stakes.sum() if stakes.any() else None

    @property
    def decision(self) -> Floats:
        """The best so far."""
        return self._best.decision

    def start(self) -> None:
        with suppress(NoTollsError):
            self._current = self._descended(self._afresh(_FIRST_PENALTY[0], spread=0.0))

    def anneal(self, patience: int) -> None:
        """Go on until so many moves in a row, and half of all, have found nothing better."""
        moves = gained = 0
        with suppress(NoTollsError):
            while moves < max(gained + patience, 2 * gained) and not self._context.is_settled:
                before, moves = self._best.objective, moves + 1
                new, now = self._descended(self._moved(moves)), self._current.objective
                if new.objective < now + _TEMPERATURE * abs(now) * self._random.exponential():
                    self._current = new
                if self._best.objective + tolerances.CHECK * abs(self._best.objective) < before:
                    gained = moves

    def improve(self, decision: Floats) -> None:
        """Offer this feasible decision, and the local optimum that it leads to."""
        self._is_confirmed(self._state(decision))
        with suppress(NoTollsError):
            self._descended(decision)

    def _moved(self, moves: int) -> Floats:
        if moves % _RESTART_EVERY:
            return self._forced()
        return self._afresh(self._between(*_FIRST_PENALTY), spread=self._random.random())

    def _between(self, least: float, most: float) -> float:
        return float(least * (most / least) ** self._random.random())

    def _afresh(self, first_penalty: float, spread: float) -> Floats:
        """Tolls from a rising penalty. Under a small one, the trips feel only part of each toll."""
        menu, decision = self._menu, np.zeros_like(self.decision)
        weights = self._weights * self._random.lognormal(0.0, spread, len(self._weights))
        for penalty in np.geomspace(first_penalty, _LAST_PENALTY, _STEPS):
            choice = menu.cheapest(menu.costs(decision * penalty / (1 + penalty)))
            decision = self._lp.tolls(menu, choice, penalty * weights)
        return decision

    def _forced(self) -> Floats:
        """The tolls that move one trip to a route that random discounts make its cheapest."""
        random, menu, (_, decision, choice) = self._random, self._menu, self._current
        k = random.choice(len(choice), p=self._odds)
        costs = menu.costs(decision * random.random(len(decision)) ** random.random())
        costs[choice[k]], choice = np.inf, choice.copy()
        choice[k] = menu.cheapest(costs)[k]
        penalties = self._weights * self._between(*_LOOSE)
        penalties[k] = _FIRM * self._weights.mean()
        return self._lp.tolls(menu, choice, penalties)

    def _descended(self, decision: Floats) -> _State:
        """The local optimum. One that seems the best so far is offered."""
        while (state := self._alternated(decision)).objective < self._best.objective:
            if self._is_confirmed(state):
                self._best = state
                break
            decision = state.decision
        return state

    def _alternated(self, decision: Floats) -> _State:
        """Choose the tolls for the routes and the routes for the tolls, until they repeat."""
        penalties = _FIRM * (self._weights + self._weights.mean())
        state, visited = self._state(decision), []
        while (key := state.choice.tobytes()) not in self._known and key not in visited:
            visited.append(key)
            state = self._state(self._lp.tolls(self._menu, state.choice, penalties))
        state = self._known.get(key, state)
        self._known |= dict.fromkeys(visited, state)
        return state

    def _state(self, decision: Floats) -> _State:
        """The slightest discount on the tolls settles ties in the leader's favour."""
        paid = self._menu.tolls @ decision
        choice = self._menu.cheapest(self._menu.length + (1 - tolerances.PRICED) * paid)
        revenue = self._weights @ paid[choice]
        return _State(self._network.leader.objective(decision) - revenue, decision, choice)

    def _is_confirmed(self, state: _State) -> bool:
        """Offer the decision's point. If a trip has a cheaper path than its route, list that."""
        network, decision = self._network, state.decision
        lengths, arcs = network.lengths(decision), network.response(decision, ties=network.length)
        assert arcs is not None
        self._context.offer(*network.point(decision, arcs))
        shape = len(state.choice), len(lengths)
        paths = sparse.csr_array((np.ones(len(arcs)), (network.trip[arcs], arcs)), shape)
        listed = self._menu.costs(decision)[state.choice]
        saved = listed - paths @ lengths
        if len(trips := np.flatnonzero(saved > tolerances.CHECK * listed.max())):
            new = paths[trips]
            self._menu = self._menu.extended(trips, new @ network.length, new @ network.surcharge)
            self._known, self._current = {}, self._state(self._current.decision)
        return not len(trips)
