"""Finds in the matrices that every follower sends one flow along a shortest path.

A follower's equations must be a node-arc incidence matrix, up to a factor on each row and with
perhaps one row left out, and their right-hand side must have one origin and one destination. Any
other row must limit one flow: either idly, or to zero for one value of a binary of the leader.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, connected_parts, row_of_each, submatrix
from bilevel_milp.memo import once_per_problem
from bilevel_milp.networks.graph import Graph
from bilevel_milp.networks.network import Network
from bilevel_milp.problem import LEADER, Problem, own_costs, own_hessian, own_part
from bilevel_milp.reformulation.relaxation import relaxation


@once_per_problem
def network_of(problem: Problem) -> Network | None:
    """None unless each follower fits and has a path, no length can be negative, and no row of
    the leader holds a flow."""
    columns, rows = problem.columns, problem.rows
    own = columns.owner != LEADER
    if problem.expressions or problem.pairs or len(problem.duals.columns) or not own.any():
        return None
    if columns.lower[own].any() or columns.integer[own].any():
        return None
    in_rows = own_part(problem, rows.matrix)
    flows_in_row, is_equation = np.diff(in_rows.indptr), rows.lower == rows.upper
    balances, limits = (flows_in_row > 0) & is_equation, (flows_in_row > 0) & ~is_equation
    if (flows_in_row[limits] > 1).any():
        return None
    is_foreign = own[rows.matrix.indices].sum() > in_rows.nnz
    if is_foreign or (np.diff(rows.matrix.indptr) > flows_in_row)[balances].any():
        return None
    if (found := _graph(problem, balances)) is None:
        return None

    graph, flows, demand = found
    if (gates := _gates(problem, limits, flows, demand)) is None:
        return None
    decisions, slopes = np.flatnonzero(~own), []
    for hessian in (own_hessian(problem), problem.leader.hessian):
        hessian = sparse.csr_array((len(own),) * 2) if hessian is None else hessian
        if (own[hessian.indices] == own[row_of_each(hessian)]).any():
            return None
        slopes.append(sparse.csr_array(hessian[flows][:, decisions].multiply(demand[:, None])))
    kept = np.concatenate([~own, flows_in_row == 0])
    network = Network(
        graph=graph,
        leader=replace(relaxation(problem), hessian=None).part(kept).with_whole_bounds(),
        decisions=decisions,
        flows=flows,
        trip=columns.owner[flows],
        demand=demand,
        length=own_costs(problem)[flows] * demand,
        surcharge=slopes[0],
        burden=problem.leader.cost[flows] * demand,
        leader_surcharge=slopes[1],
        gates=gates,
    )
    is_sound = (network.length + network.surcharge_range()[0] >= 0).all()
    is_sound = is_sound and np.isfinite(graph.trip_lengths(np.ones(len(flows)))).all()
    return network if is_sound and (network.leader.lower <= network.leader.upper).all() else None


def _graph(problem: Problem, balances: Mask) -> tuple[Graph, Ints, Floats] | None:
    """The graph, and each arc's column and demand. The last nodes stand for rows left out."""
    owner, trips = problem.columns.owner, len(problem.followers)
    matrix = submatrix(problem.rows.matrix, balances, owner != LEADER)
    count, node, arc = matrix.shape[0], row_of_each(matrix), matrix.indices
    if np.bincount(arc, minlength=1).max() > 2 or not count:
        return None
    factor = np.abs(matrix.data[matrix.indptr[:-1]]) * _orientation(matrix)
    entries, flows = matrix.data / factor[node], np.flatnonzero(owner != LEADER)
    leaves = entries > 0
    if not np.allclose(np.abs(entries), 1.0, rtol=tolerances.LAST_DIGITS, atol=0):
        return None
    if any(np.bincount(arc[side], minlength=1).max() > 1 for side in (leaves, ~leaves)):
        return None
    tail, head = count + owner[flows], count + owner[flows]
    tail[arc[leaves]], head[arc[~leaves]] = node[leaves], node[~leaves]

    supply, trip = problem.rows.lower[balances] / factor, problem.rows.owner[balances]
    rest, terms = (np.bincount(trip, each, trips) for each in (-supply, np.abs(supply)))
    supply = np.append(supply, np.where(np.abs(rest) > tolerances.LAST_DIGITS * terms, rest, 0.0))
    trip, ends = np.append(trip, np.arange(trips)), []
    for nodes in (np.flatnonzero(supply > 0), np.flatnonzero(supply < 0)):
        if not np.array_equal(np.sort(trip[nodes]), np.arange(trips)):
            return None
        ends.append(nodes[trip[nodes].argsort()])
    order = tail.argsort(kind="stable")
    graph = Graph(count + trips, tail[order], head[order], *ends)
    return graph, flows[order], supply[ends[0]][owner[flows[order]]]


def _orientation(matrix: sparse.csr_array) -> Floats:
    """A sign for each row that gives each column's two entries opposite signs, if any does.

    Node `i` stands for row `i` as it is, and `count + i` for its negative. A column joins the
    nodes that suit each other, so each connected part is one consistent choice.
    """
    count, by_arc = matrix.shape[0], matrix.tocsc()
    first = by_arc.indptr[:-1][np.diff(by_arc.indptr) == 2]
    one, other = by_arc.indices[first], by_arc.indices[first + 1]
    other = other + count * ((by_arc.data[first] > 0) == (by_arc.data[first + 1] > 0))
    one, other = np.append(one, one + count), np.append(other, (other + count) % (2 * count))
    order = one.argsort()
    part = connected_parts(2 * count, one[order], other[order])
    return np.where(part[:count] < part[count:], 1.0, -1.0)


def _gates(problem: Problem, limits: Mask, flows: Ints, demand: Floats) -> Ints | None:
    """`Network.gates` from the rows that limit one flow. None if a limit could split a flow."""
    columns, rows = problem.columns, problem.rows
    leads, enough = columns.owner == LEADER, demand * (1 - tolerances.LAST_DIGITS)
    on_flow, on_decision = (submatrix(rows.matrix, limits, side) for side in (~leads, leads))
    is_binary = (columns.integer & (columns.lower >= 0) & (columns.upper <= 1))[leads]
    if (columns.upper[flows] < enough).any() or not is_binary[on_decision.indices].all():
        return None
    if (np.diff(on_decision.indptr) > 1).any():
        return None
    arc = flows.argsort()[on_flow.indices]
    variable = np.zeros(len(arc), dtype=int)
    variable[row_of_each(on_decision)] = on_decision.indices
    is_open = np.zeros((2, len(arc)), dtype=bool)
    for value in (0, 1):
        sides = np.array([rows.lower, rows.upper])[:, limits] - value * on_decision.sum(axis=1)
        least, most = np.sort(sides / on_flow.data, axis=0)
        is_open[value] = most >= enough[arc]
        if (least > 0).any() or most[~is_open[value]].any():
            return None
    if not is_open.any(axis=0).all():
        return None
    return np.column_stack([arc, variable, is_open[1]])[~is_open.all(axis=0)]
