"""Shortest-path interdiction (Israeli and Wood, 2002): the leader lengthens arcs.

The leader gains `w_k` times the length of trip `k`, which is the greatest potential of its
destination. So the problem is one LP or MILP:

    max  sum_k w_k p_destination    subject to    p_head - p_tail <= length + surcharge @ x
"""

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context, Program
from bilevel_milp.engine.lattice import step_of
from bilevel_milp.networks.milp import MILP
from bilevel_milp.networks.network import Network

_MOST_STEPS = 1000  # In one arc. Finer steps gain nothing, and leave the safe range.


def _weights(network: Network) -> Floats:
    """By trip, the factor from its whole cost to the leader's."""
    return network.factors(
        sparse.hstack([network.surcharge, network.length[:, None]], format="csr"),
        sparse.hstack([network.leader_surcharge, network.burden[:, None]], format="csr"),
    )


def is_interdiction(network: Network) -> bool:
    """Whether the leader only lengthens arcs, and gains from the length of each trip."""
    if len(network.gates) or not network.surcharge.nnz:
        return False
    return bool((_weights(network) <= 0).all())


def solve_interdiction(network: Network, context: Context) -> None:
    graph, leader = network.graph, network.leader

    def offer(point: Floats) -> None:
        network.offer(leader.settled(point[: leader.width]), context)

    steps = np.array([_step(network, network.trip == k) for k in range(len(graph.origins))])
    milp = MILP(_potentials(network, steps), context)
    if (relaxed := milp.relaxed()) is None:
        return
    offer(decision := _rounded(leader, relaxed[: leader.width]))
    if not context.is_settled:
        start, whole = np.append(decision, np.zeros(graph.size)), steps > 0
        lengths = graph.trip_lengths(network.lengths(decision))
        start[leader.width + graph.destinations[whole]] = lengths[whole] / steps[whole]
        milp.solve(start, offer)


def _step(network: Network, arcs: Mask) -> float:
    """A number of which these arcs' lengths are always multiples, or 0 if none is of use."""
    surcharge = network.surcharge[arcs]
    sizes = np.append(surcharge.data, network.length[arcs])
    step = step_of(sizes, np.append(network.leader.integer[surcharge.indices], arcs[arcs]))
    return step if step * _MOST_STEPS >= np.abs(sizes).max() else 0.0


def _potentials(network: Network, steps: Floats) -> Program:
    """Where a trip has steps, its length is a whole number of them, which rounds the bound."""
    graph, n, units = network.graph, network.leader.width, np.where(steps > 0, steps, 1.0)
    rows = sparse.hstack([-network.surcharge, -units[network.trip, None] * graph.incidence()])
    program = network.leader.with_columns(graph.size).with_rows(rows, upper=network.length)
    program.upper[n + graph.origins] = 0.0
    program.cost[n + graph.destinations] = units * _weights(network)
    program.integer[n + graph.destinations] = steps > 0
    return program


def _rounded(leader: Program, decision: Floats) -> Floats:
    """Round down, and then up where the leader's rows allow it, the largest fractions first."""
    fractional = np.flatnonzero(leader.fractional(decision))
    rounded = leader.settled(decision)
    rounded[fractional] = np.floor(decision[fractional])
    for j in fractional[(rounded - decision)[fractional].argsort()]:
        rounded[j] += 1
        rounded[j] -= not leader.satisfies(rounded)
    return rounded
