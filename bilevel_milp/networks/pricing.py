"""Network pricing: the leader sets tolls, and earns a multiple of what each trip pays in them."""

import numpy as np

from bilevel_milp.engine import Context
from bilevel_milp.networks.milp import MILP
from bilevel_milp.networks.network import Network
from bilevel_milp.networks.pricing_milp import PricingMILP
from bilevel_milp.networks.routes import all_routes, some_routes
from bilevel_milp.networks.toll_search import TollSearch

_PATIENCE = 60  # Moves of the local search for each trip.
_FEW_ROUTES = 2000  # With fewer the MILP is quick, and the search gets less than a move a route.
_WITHOUT_MILP = 10  # Times that patience.


def is_pricing(network: Network) -> bool:
    """Whether the leader collects continuous tolls, and no trip would pay any amount."""
    if len(network.gates) or network.leader.integer.any() or network.burden.any():
        return False
    if not ((network.weights <= 0).all() and network.weights.any()):
        return False
    dearest = network.length + network.surcharge_range()[1]
    return bool(network.length.min() >= 0 and network.graph.trip_lengths(dearest).max() < np.inf)


def solve_pricing(network: Network, context: Context) -> None:
    """Local search, and then the MILP if all routes can be listed."""
    context.prove(_bound(network))
    leader = network.leader
    lowest, highest = leader.settled(np.zeros(leader.width)), leader.box()[1]
    for tolls in (lowest, np.where(highest < np.inf, highest, lowest)):
        network.offer(tolls, context, ties=network.length)
    if context.is_settled:
        return
    listed = some_routes(network, context)
    patience = min(_PATIENCE * len(network.graph.origins), len(listed.trip) ** 2 // _FEW_ROUTES)
    search = TollSearch(network, listed, context)
    search.start()
    search.anneal(patience)
    if context.is_settled or context.must_stop():
        return
    routes = listed if listed.is_complete else all_routes(network, context)
    if routes is None or (form := PricingMILP.of(network, routes)) is None:
        search.anneal(_WITHOUT_MILP * patience)
        return
    milp = MILP(form.program, context)
    if milp.relaxed() is not None and not context.is_settled:
        start = form.start(network, routes, search.decision)
        milp.solve(start, lambda point: search.improve(leader.settled(point[: leader.width])))


def _bound(network: Network) -> float:
    """No trip pays more than its length at the greatest tolls, less that without any."""
    graph, most = network.graph, network.surcharge_range()[1]
    paid = graph.trip_lengths(network.length + most) - graph.trip_lengths(network.length)
    return network.least_own_cost() + float(paid @ network.weights)
