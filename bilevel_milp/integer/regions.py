"""An integer follower under continuous linking variables: a tree of regions of the decisions.

Take the integer values of a better response. At any decision, either they cannot be completed to a
response, so that one of their `facets` is strictly broken, or the follower pays no more than their
best completion, which KKT conditions describe. Each region is searched with what is known of it,
and is split when its optimum is beaten. A branch splits on the same integer values only once.

A strictly broken facet leaves its region open. The bound is then that of the closed region, and if
the response at that edge is another one, the point is taken from just inside.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lattice import last_within, step_of
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Complementarity, Program
from bilevel_milp.engine.scaling import cost_unit
from bilevel_milp.followers.milp import MILPOracle
from bilevel_milp.integer.assembly import Assembly
from bilevel_milp.integer.facets import Facet, facets
from bilevel_milp.integer.inner import Inner
from bilevel_milp.integer.unbounded import SearchLimit, escapes_at_decision
from bilevel_milp.reformulation.standard_form import StandardForm

_MARGINS = (tolerances.MARGIN, tolerances.MARGIN / 10, tolerances.MARGIN / 100, tolerances.STRICT)
_FIRST_NODES = 100  # A search this long is paused, in case its best point is beaten already.
_FAR = 1e3  # How far to look into an unbounded region, relative to a value in it.


@dataclass(frozen=True)
class Region:
    """`closed` facets hold, `open` ones hold strictly, and `witnesses` are feasible throughout."""

    closed: tuple[Facet, ...] = ()
    open: tuple[Facet, ...] = ()
    witnesses: tuple[Floats, ...] = ()
    seen: frozenset[bytes] = frozenset()
    most_nodes: int = _FIRST_NODES


class Regions:
    def __init__(self, form: StandardForm, context: Context, patience: SearchLimit) -> None:
        self._form, self._context, self._patience = form, context, patience
        self._follower, self._whole = MILPOracle(form, context), form.program.integer[form.own]
        self._facets: dict[bytes, list[Facet] | None] = {}
        self._edge = math.inf

    def search(self) -> float:
        """Points and bounds go to the context. Returns the least bound that was only neared."""
        context, order, floor = self._context, itertools.count(0, -1), math.inf
        heap = [(-math.inf, next(order), Region())]
        while heap and heap[0][0] < context.cutoff:
            if context.must_stop() or self._patience.is_over():
                break
            known, _, region = heapq.heappop(heap)
            bound, children = self._expand(region)
            if children is None:
                floor = min(floor, max(known, bound))
            for child in children or ():
                heapq.heappush(heap, (max(known, bound), next(order), child))
            context.prove(min(floor, heap[0][0] if heap else math.inf, context.objective))
        return self._edge

    def _expand(self, region: Region) -> tuple[float, list[Region] | None]:
        """The region's bound, and its children, or None if it is not split."""
        form, context = self._form, self._context
        context.nodes += 1
        assembly, open_rows = self._assemble(region)
        found = self._minimise(system := assembly.system(), region)
        bound = min(found.bound, found.objective)
        if endless := bool(found.points) and found.objective == -math.inf:
            start = system.program.objective(found.points[0])
            reach = start - _FAR * (form.scaling.objective_unit + abs(start)) - assembly.offset
            assembly.add_row(np.arange(form.program.width), assembly.cost, reach, math.inf)
            found = self._minimise(system := assembly.system(), region)
        paused = found.nodes >= region.most_nodes and found.bound < found.cutoff
        again = [replace(region, most_nodes=10 * region.most_nodes)] if paused else None
        if not found.points:
            return bound, again

        for point, at_edge in _candidates(system, found.points[0], open_rows, context):
            bound = min(bound, system.program.objective(point)) if at_edge else bound
            point = form.program.settled(point[: form.program.width])
            own = point[form.own]
            if (response := self._follower.respond(point[form.linking], own)) is None:
                continue
            noise = tolerances.ZERO * np.abs(form.cost * own)[~self._whole].sum()
            if form.cost @ (own - response) <= form.tie(response) + noise:
                form.offer(point, context)
                if endless and not escapes_at_decision(form, point, context):
                    self._patience.ran_out = True
                elif not (at_edge or paused):
                    self._edge = min(self._edge, bound)
                break
            form.offer_with(point, response, context)
            if (key := (response[self._whole] + 0.0).tobytes()) not in region.seen:
                return bound, self._split(replace(region, seen=region.seen | {key}), key, response)
        return bound, again

    def _minimise(self, system: Complementarity, region: Region) -> Inner:
        inner = Inner(self._context, region.most_nodes)
        inner.objective, inner.cutoff = self._context.objective, self._context.cutoff
        return inner.search(system)

    def _split(self, region: Region, key: bytes, response: Floats) -> list[Region] | None:
        form = self._form
        if key not in self._facets:
            self._facets[key] = facets(form, response, self._context)
        if (found := self._facets[key]) is None:
            return None
        children, closed = [], region.closed
        for a, b in found:
            if step := step_of(a, form.program.integer[form.linking]):
                b = float(last_within(np.array(b), np.array(step)))
                children.append(replace(region, closed=(*closed, (-a, -b - step))))
            else:
                children.append(replace(region, closed=closed, open=(*region.open, (-a, -b))))
            closed = (*closed, (a, b))
        return [*children, replace(region, closed=closed, witnesses=(*region.witnesses, response))]

    def _assemble(self, region: Region) -> tuple[Assembly, Ints]:
        form, whole = self._form, self._whole
        assembly = Assembly(form, with_follower=True)
        for a, b in region.closed:
            assembly.add_row(form.linking, a, -math.inf, b)
        open_rows = [
            assembly.add_row(form.linking, a, -math.inf, b - tolerances.STRICT)
            for a, b in region.open
        ]
        for response in region.witnesses:
            columns, costs = form.own, form.cost
            if form.cost[~whole].any():
                completion = assembly.add_follower(*self._completion(response))
                columns, costs = np.append(columns, completion), np.append(costs, -costs[~whole])
            assembly.add_row(columns, costs, -math.inf, float(form.cost @ (response * whole)))
        return assembly, np.array(open_rows, dtype=int)

    def _completion(self, response: Floats) -> tuple[Program, sparse.csr_array]:
        """The follower's LP for the response's integer values, and its rows' linking part."""
        form, whole, program = self._form, self._whole, self._form.program
        columns = form.own[~whole]
        rows = np.unique(form.row[np.diff(form.of_own[:, ~whole].indptr) > 0])
        matrix, entries = program.matrix[rows], np.concatenate([columns, program.width + rows])
        spent = np.pad(matrix[:, form.own] @ (response * whole), (len(columns), 0))
        lower, upper = program.lower[entries] - spent, program.upper[entries] - spent
        continuous = Program(form.cost[~whole], matrix[:, columns], lower, upper, whole[~whole])
        return continuous, matrix[:, form.linking]


def _candidates(
    system: Complementarity, found: Floats, open_rows: Ints, context: Context
) -> Iterator[tuple[Floats, bool]]:
    """With the found point's pairs and integers: the best point with the edges, then one inside."""
    slack, multiplier = system.members(found)
    piece = system.piece(slack <= multiplier)
    lower, upper, whole = piece.lower.copy(), piece.upper.copy(), piece.integer.nonzero()
    lower[whole] = upper[whole] = found[whole].round()
    solver = LinearSolver(replace(piece, cost=piece.cost / cost_unit(piece.cost)), context)
    for margin in (0.0, *_MARGINS) if len(open_rows) else (0.0,):
        moved = upper.copy()
        moved[piece.width + open_rows] += tolerances.STRICT - margin
        solver.set_bounds(lower, moved)
        if solver.solve() is not Verdict.OPTIMAL:
            continue
        point = solver.highs.values()[: piece.width]
        entries, noise = piece.entries(point), tolerances.NEGLIGIBLE * (1 + np.abs(point).max())
        if not margin:
            yield point, True
        elif np.maximum(lower - entries, entries - moved).max() <= noise:
            yield point, False  # The margin was not won by leaning on the LP's tolerance.
            return
