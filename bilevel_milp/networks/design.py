"""Network design (Kara and Verter, 2004): the leader opens arcs, and pays for those in use.

The MILP lets the leader choose the paths too. Cuts then forbid each stretch `P` of a path that its
follower would leave for a shorter one `Q`, and the MILP is solved again:

    flows on P  +  gates on Q that are open  <=  |P| + number of gates on Q - 1
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine import Context, Program
from bilevel_milp.networks.design_search import DesignSearch
from bilevel_milp.networks.graph import marks
from bilevel_milp.networks.milp import MILP
from bilevel_milp.networks.network import Network


def is_design(network: Network) -> bool:
    """Whether the leader has only binaries, changes no length, and gains from no arc's use."""
    lower, upper, integer = network.leader.box()
    if network.surcharge.nnz or network.leader_surcharge.nnz or not len(network.gates):
        return False
    return bool((integer & (lower >= 0) & (upper <= 1)).all() and network.burden.min() >= 0)


def solve_design(network: Network, context: Context) -> None:
    """Annealing, and then rounds of the MILP on the arcs that a point as good could use."""
    graph = network.graph
    least = graph.trip_lengths(network.burden)
    context.prove(bound := network.least_own_cost() + least.sum())
    search = DesignSearch(network, context)
    search.anneal(search.decision)

    with_arc = bound + graph.through(network.burden) - least[network.trip]
    program = _high_point(network)
    while not (context.is_settled or context.must_stop()):
        usable = with_arc <= search.objective + tolerances.CHECK * (abs(bound) + least.sum())
        if not (found := _round(program, usable, search, context)):
            return
        cuts = {row.tobytes(): (row, side) for each in found for row, side in _cuts(network, *each)}
        if context.is_settled or not cuts:
            return
        rows, sides = zip(*cuts.values(), strict=True)
        program = program.with_rows(np.array(rows), upper=np.array(sides))
        search.anneal(found[-1][0])


def _round(
    program: Program, usable: Mask, search: DesignSearch, context: Context
) -> list[tuple[Floats, Mask]]:
    """The points of the MILP on the usable arcs, as decisions and their arcs, the best last."""
    n, found = program.width - len(usable), []
    kept = np.ones(len(program.lower), dtype=bool)
    kept[n : program.width] = usable

    def note(point: Floats) -> None:
        used = usable.copy()
        used[usable] = point[n:] > 0.5
        found.append((decision := search.narrowed(point[:n], used), used))
        search.offer(decision)

    start = None if search.objective == np.inf else np.append(search.decision, search.used[usable])
    MILP(program.part(kept), context).solve(start, note)
    return found


def _high_point(network: Network) -> Program:
    """The columns are the decision, and a binary for each arc."""
    graph, n, arcs = network.graph, network.leader.width, len(network.length)
    program = network.leader.with_columns(arcs, upper=1.0, integer=True)
    supply = (marks(graph.origins, graph.size) - marks(graph.destinations, graph.size)).sum(axis=0)
    balances = sparse.hstack([sparse.csr_array((graph.size, n)), graph.incidence().T])
    arc, variable, value = network.gates.T
    gates = sparse.hstack([marks(variable, n) * (1.0 - 2 * value)[:, None], marks(arc, arcs)])
    program = program.with_rows(balances, supply, supply).with_rows(gates, upper=1.0 - value)
    return replace(program, cost=np.append(network.leader.cost, network.burden))


def _cuts(network: Network, decision: Floats, used: Mask) -> Iterator[tuple[Floats, float]]:
    """Rows with their upper limits, which these arcs break under this decision."""
    graph, length, n = network.graph, network.length, len(decision)
    chosen = graph.shortest(np.where(used, length, np.inf))
    if chosen is None or (preferred := network.response(decision)) is None:
        return
    for k in range(len(graph.origins)):
        path, other = (arcs[network.trip[arcs] == k][::-1] for arcs in (chosen, preferred))
        for stretch, shortcut in _detours(graph.head[path], graph.head[other]):
            long, short = path[stretch], other[shortcut]
            if length[short].sum() < length[long].sum() * (1 - tolerances.SAME_LENGTH):
                gates = network.gates[np.isin(network.gates[:, 0], short)]
                variable, value = np.unique(gates[:, 1:], axis=0).T
                row = np.zeros(n + len(used))
                row[variable], row[n + long] = 2 * value - 1, 1.0
                yield row, len(long) + value.sum() - 1.0


def _detours(one: Ints, other: Ints) -> Iterator[tuple[slice, slice]]:
    """Given the heads of two paths' arcs, the stretches between the nodes that they share."""
    place, i, j = {node: i + 1 for i, node in enumerate(one.tolist())}, 0, 0
    for end, node in enumerate(other.tolist(), start=1):
        if node in place:
            yield slice(i, place[node]), slice(j, end)
            i, j = place[node], end
