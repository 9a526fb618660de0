"""An integer follower under continuous linking variables: a tree of regions of the decisions.

Take the integer values of a better response. At any decision, either they cannot be completed to a
response, so that one of their `facets` is strictly broken, or the follower pays no more than their
best completion, which KKT conditions describe. Each region is searched with what is known of it,
and is split when its optimum is beaten. A branch splits on the same integer values only once.

A strictly broken facet leaves its region open. The bound is then that of the closed region, and if
the response at that edge is another one, the point is taken from just inside.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Program, Verdict, cost_unit
from bilevel_milp.engine.lattice import last_within, step_of
from bilevel_milp.followers import oracle_for
from bilevel_milp.followers.oracle import FollowerOracle
from bilevel_milp.integer.assembly import Assembly, subsearch
from bilevel_milp.integer.facets import Facet, facets
from bilevel_milp.integer.unbounded import SearchLimit, has_ray_at_decision
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search import BranchingRule, NodeSolution, Plugins, Relaxation, Tree

_MARGINS = (tolerances.MARGIN, tolerances.MARGIN / 10, tolerances.MARGIN / 100, tolerances.STRICT)
_FIRST_NODES = 100  # A search this long is paused, in case its best point is beaten already.
_FAR = 1e3  # How far to look into an unbounded region, relative to a value in it.


@dataclass(frozen=True)
class Region:
    """`closed` facets hold, `open` ones hold strictly, and `responses` are feasible throughout."""

    bound: float = -math.inf
    closed: tuple[Facet, ...] = ()
    open: tuple[Facet, ...] = ()
    responses: tuple[Floats, ...] = ()
    seen: frozenset[bytes] = frozenset()
    node_limit: int = _FIRST_NODES


@dataclass(slots=True)
class RegionSolution(NodeSolution):
    """`paused` says that the search was cut short, and `endless` that it found a ray."""

    system: Complementarity
    open_rows: Ints
    point: Floats | None
    paused: bool
    endless: bool


def search_regions(form: StandardForm, context: Context, limit: SearchLimit) -> float:
    """Points and bounds go to the context. Returns the least bound that was only neared."""
    rule = RegionBranching(oracle_for(form, context), limit)
    plugins = Plugins(RegionRelaxation(form, context), [rule])
    Tree(context, plugins).rooted().search(pause=limit.is_over)
    return rule.edge


class RegionRelaxation(Relaxation[Region, RegionSolution]):
    """The KKT conditions of the follower's continuous variables, and what the region adds."""

    def __init__(self, form: StandardForm, context: Context) -> None:
        self._form, self._context, self.root = form, context, Region()
        self._whole = form.program.integer[form.own]

    def solve(self, node: Region) -> RegionSolution:
        context, (assembly, open_rows) = self._context, self._assemble(node)
        below = context.objective, context.cutoff
        found = subsearch(system := assembly.system(), context, below, node.node_limit)
        bound = max(node.bound, min(found.bound, found.objective))
        if endless := bool(found.points) and found.objective == -math.inf:
            start = system.program.objective(found.points[0])
            reach = start - _FAR * (1 + abs(start)) - assembly.offset
            assembly.add_row(np.arange(self._form.program.width), assembly.cost, reach, math.inf)
            found = subsearch(system := assembly.system(), context, below, node.node_limit)
        paused = found.nodes >= node.node_limit and not found.is_settled
        return RegionSolution(system, open_rows, found.incumbent, paused, endless, bound=bound)

    def _assemble(self, region: Region) -> tuple[Assembly, Ints]:
        form, whole = self._form, self._whole
        assembly = Assembly(form, with_follower=True)
        for a, b in region.closed:
            assembly.add_row(form.linking, a, -math.inf, b)
        open_rows = [
            assembly.add_row(form.linking, a, -math.inf, b - tolerances.STRICT)
            for a, b in region.open
        ]
        for response in region.responses:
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


class RegionBranching(BranchingRule[Region, RegionSolution]):
    """`edge` is the least bound of a region whose point had to be taken from inside."""

    def __init__(self, oracle: FollowerOracle, limit: SearchLimit) -> None:
        self._oracle, self._limit, self.edge = oracle, limit, math.inf
        self._facets: dict[bytes, list[Facet] | None] = {}

    def branch(self, node: Region, solution: RegionSolution) -> list[Region] | None:
        form, context = self._oracle.form, self._oracle.context
        whole = form.program.integer[form.own]
        for point, at_edge in _candidates(solution, context):
            if at_edge:
                value = solution.system.program.objective(point)
                solution.bound = max(node.bound, min(solution.bound, value))
            point = form.program.settled(point[: form.program.width])
            own = point[form.own]
            if (response := self._oracle.respond(point[form.linking], own).values) is None:
                continue
            noise = tolerances.ZERO * np.abs(form.cost * own)[~whole].sum()
            if form.cost @ (own - response) <= form.tie(response) + noise:
                context.offer(point, form.program.objective(point))
                if solution.endless and not has_ray_at_decision(form, point, context):
                    self._limit.ran_out = True
                elif not (at_edge or solution.paused):
                    self.edge = min(self.edge, solution.bound)
                break
            self._oracle.offer(point, context)
            if (key := (response[whole] + 0.0).tobytes()) not in node.seen:
                region = replace(node, bound=solution.bound, seen=node.seen | {key})
                return self._split(region, key, response)
        again = replace(node, bound=solution.bound, node_limit=10 * node.node_limit)
        return [again] if solution.paused else None

    def _split(self, region: Region, key: bytes, response: Floats) -> list[Region] | None:
        form = self._oracle.form
        if key not in self._facets:
            self._facets[key] = facets(form, response, self._oracle.context)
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
        return [*children, replace(region, closed=closed, responses=(*region.responses, response))]


def _candidates(solution: RegionSolution, context: Context) -> Iterator[tuple[Floats, bool]]:
    """With the solution's pairs and integers: the best point with the edges, then one inside."""
    if (found := solution.point) is None:
        return
    piece = solution.system.piece(np.less_equal(*solution.system.members(found)))
    lower, upper = piece.fixed(piece.integer, found[piece.integer].round()).bounds()
    open_rows = solution.open_rows
    solver = LinearSolver(replace(piece, cost=piece.cost / cost_unit(piece.cost)), context)
    for margin in (0.0, *_MARGINS) if len(open_rows) else (0.0,):
        moved = upper.copy()
        moved[piece.width + open_rows] += tolerances.STRICT - margin
        solver.set_bounds(lower, moved)
        if solver.solve() is not Verdict.OPTIMAL:
            continue
        point = solver.point()
        entries, noise = piece.entries(point), tolerances.NEGLIGIBLE * (1 + np.abs(point).max())
        if not margin:
            yield point, True
        elif np.maximum(lower - entries, entries - moved).max() <= noise:
            yield point, False  # The margin was not won by leaning on the LP's tolerance.
            return
