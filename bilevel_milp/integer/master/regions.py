"""The value-function method: a master problem that gains a clause for each response that is found.

The master problem is a relaxation, so its optimum is a bound. Each follower responds to its
decision. If all pay as little as they can, the point is optimal; otherwise the better responses
give `clauses` that rule it out. Each response is used once, so the method ends if there are
finitely many. See Lozano and Smith, and for completions Zeng and An.

A clause that has no big-M is branched on, which makes a tree of regions of the decisions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Program, Verdict
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.verify.ranges import outside_range
from bilevel_milp.integer.assembly import step_context, subsearch
from bilevel_milp.integer.master.clauses import Clauses
from bilevel_milp.integer.master.edges import best_points, no_inside, piece_of
from bilevel_milp.integer.master.formulation import Master, Region, has_big_m
from bilevel_milp.integer.master.inequalities import Clause, Inequality
from bilevel_milp.integer.master.reactions import Objection, Reactions
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.search import BranchingRule, NodeSolution, Plugins, Relaxation, Tree
from bilevel_milp.search.ledger import keep_incumbent
from bilevel_milp.search.shared import SharedTree

_FURTHEST = 1e6  # The greatest `Region.reach`.
_LEAST_TIE = 3 * tolerances.PRICED  # The check takes costs that are closer for a tie.


@dataclass(slots=True)
class RegionSolution(NodeSolution):
    """`points` are best first. `paused` says that the search was cut short, `endless` that it found
    a ray, and `is_closed` that the open rows had no margin."""

    master: Master
    points: list[Floats] = field(default_factory=list)
    paused: bool = False
    endless: bool = False
    is_closed: bool = False


def search_regions(reactions: Reactions, context: Context, limit: SearchLimit) -> float:
    """Points and bounds go to the context. Returns the least bound that was only neared."""
    tree, rule = _tree(reactions, context, limit)
    keep_incumbent(context, reactions.identity)
    recipe = partial(_on_worker, reactions.recipe, limit.recipe)
    SharedTree(tree, context, recipe, reactions.identity).finish_search(pause=limit.is_over)
    return rule.edge


def _tree(
    reactions: Reactions, context: Context, limit: SearchLimit
) -> tuple[Tree[Region], "RegionBranching"]:
    clauses = Clauses(reactions.base.program, context)
    picking = [each for each in reactions.followers if each.picks_one]
    known = filter(has_big_m, chain(*map(clauses.of_options, picking)))
    root = Region(clauses=tuple(known), relaxed=tuple(chain(*(each.own for each in picking))))
    rule = RegionBranching(reactions, clauses, context, limit)
    relaxation = RegionRelaxation(reactions.base, root, context)
    plugins = Plugins(relaxation, [rule], learners={"edge": rule, "limit": limit})
    return Tree(context.believing(), plugins), rule


def _on_worker(
    reactions: Callable[[Context], Reactions],
    limit: Callable[[Context], SearchLimit],
    context: Context,
) -> Tree[Region]:
    return _tree(reactions(context), context, limit(context))[0]


class RegionRelaxation(Relaxation[Region, RegionSolution]):
    """A region's master problem. HiGHS takes a MILP in the safe range, and our search the rest."""

    node_classes = (Region, Clause, Inequality, Program)

    def __init__(self, base: Complementarity, root: Region, context: Context) -> None:
        self._base, self._context, self.root = base, context, root

    def solve(self, node: Region) -> RegionSolution:
        master, solution = Master(self._base, node), None
        system, program = master.system, master.system.program
        is_milp = not len(system.first) and program.hessian is None and program.integer.any()
        if is_milp and not node.verified and not outside_range(program):
            solution = self._claimed(master, node)
        solution = solution or self._searched(master, node)
        solution.bound = node.bound if node.inside_only else max(solution.bound, node.bound)
        return solution

    def _searched(self, master: Master, node: Region) -> RegionSolution:
        context, nodes = self._context, node.node_limit
        below = context.objective, context.cutoff
        margin = tolerances.MARGIN if node.inside_only else tolerances.STRICT
        found = subsearch(master.strict(margin), context, below, nodes, node.verified)
        bound, program = min(found.bound, found.objective), master.system.program
        endless = bool(found.points) and found.objective == -math.inf
        if endless and program.hessian is None:
            start = min(program.objective(found.points[0]), context.objective)
            master.keep_above(start - node.reach * (1 + abs(start)))
            found = subsearch(master.strict(margin), context, below, nodes, node.verified)
        paused = found.nodes >= nodes and not found.is_settled
        return RegionSolution(master, list(found.points), paused, endless, bound=bound)

    def _claimed(self, master: Master, node: Region) -> RegionSolution | None:
        """What HiGHS says of the closed master problem; None if it has no answer."""
        context, program = self._context, master.system.program
        program = master.with_margin(program, tolerances.MARGIN * node.inside_only)
        # An unbounded relaxation is outside what MIP solvers promise to handle.
        if (
            node.bound == -math.inf
            and LinearSolver(program, context).solve() is not Verdict.OPTIMAL
        ):
            return None
        points: list[Floats] = []
        inner = step_context(context, node_limit=node.node_limit)
        claim = solve_mip(program, inner, points.append, cutoff=context.objective, light=True)
        paused = claim.verdict is Verdict.STOPPED
        context.nodes += inner.nodes
        if not (paused or claim.bound > -math.inf):
            return None
        points = list({each.tobytes(): each for each in (*claim.points, *points[::-1])}.values())
        points = [point for point in points if program.objective(point) < context.cutoff]
        return RegionSolution(master, points, paused, is_closed=True, bound=claim.bound)


class RegionBranching(BranchingRule[Region, RegionSolution]):
    """`edge` is the least bound of a region whose point had to be taken from inside."""

    def __init__(
        self, reactions: Reactions, clauses: Clauses, context: Context, limit: SearchLimit
    ) -> None:
        self._reactions, self._context, self._limit, self.edge = reactions, context, limit, math.inf
        self._clauses = clauses
        self._known: dict[bytes, list[Clause] | None] = {}

    def branch(self, node: Region, solution: RegionSolution) -> list[Region] | None:
        objections, margin = self._best_point(node, solution)
        node = replace(node, bound=solution.bound)
        if objections:
            others = (self._reactions.to(point) or [] for point in solution.points[1:])
            further = [each for found in others for each in found if each.key not in node.seen]
            return self._children(node, objections, further)
        if self._context.must_stop() and solution.bound < self._context.cutoff:
            return [node]  # That nothing was found in time says nothing of the region.
        if solution.paused:
            return [replace(node, node_limit=10 * node.node_limit)]
        if margin is not None and solution.endless:
            self._limit.ran_out = node.reach >= _FURTHEST
            return None if self._limit.ran_out else [replace(node, reach=_FURTHEST)]
        if margin:
            self.edge = min(self.edge, solution.bound)
        if node.inside_only or solution.bound >= self._context.cutoff:
            return None
        if margin:
            return [replace(node, inside_only=True)]

        # The master problem's point has led to nothing, so it was too much of a relaxation.
        if solution.points and solution.is_closed:
            piece = piece_of(solution.master, solution.points[0])
            clause = no_inside(solution.master, piece, self._clauses, self._context)
            if clause and has_big_m(clause):
                return [replace(node, clauses=(*node.clauses, clause))]
        if node.relaxed:
            return [replace(node, relaxed=())]
        return None if node.verified else [replace(node, verified=True)]

    def lessons(self) -> Floats:
        return np.array([self.edge])

    def adopt(self, lessons: Floats) -> None:
        self.edge = min(self.edge, lessons.item())

    def _best_point(
        self, node: Region, solution: RegionSolution
    ) -> tuple[list[Objection], float | None]:
        """The new objections to the best point; or the margin that makes it feasible, if any does.

        Where prices break ties, the margin shrinks until the point is within the gap.
        """
        if not solution.points:
            return [], None
        reactions, context, enough = self._reactions, self._context, None
        piece = piece_of(solution.master, solution.points[0])
        for point, margin in best_points(solution.master, piece, context):
            if not (margin or solution.endless):
                solution.bound = max(node.bound, min(solution.bound, piece.objective(point)))
            if enough and margin < _LEAST_TIE:
                break
            objections = reactions.to(point, solution.endless)
            if new := [each for each in objections or () if each.key not in node.seen]:
                return new, None
            relaxed = point[list(node.relaxed)]
            if objections == [] and (np.abs(relaxed - relaxed.round()) <= tolerances.ZERO).all():
                enough = margin
                if not (margin and reactions.breaks_ties and solution.bound < context.cutoff):
                    break
        return [], enough

    def _children(
        self, region: Region, objections: list[Objection], further: list[Objection]
    ) -> list[Region] | None:
        """The region with the clauses that it can hold; or else, split on the first objection."""
        held = {}
        for each in objections + further:
            if (clauses := self._clauses_of(each)) is None:
                return None
            if has_big_m(clauses[0]):
                held[each.key] = clauses
        split = None if any(each.key in held for each in objections) else objections[0]
        if split is not None:
            clause, *held[split.key] = self._clauses_of(split) or []
        added = (each for clauses in held.values() for each in clauses if has_big_m(each))
        region = replace(region, clauses=(*region.clauses, *added), seen=region.seen.union(held))
        return [region] if split is None else _split(region, clause)

    def _clauses_of(self, objection: Objection) -> list[Clause] | None:
        follower, stage, reply, key = objection
        if key not in self._known:
            write = self._clauses.of_direction if reply.is_direction else self._clauses.of_response
            self._known[key] = write(follower, stage, reply.values)
        return self._known[key]


def _split(region: Region, clause: Clause) -> list[Region]:
    """A child for each inequality, in which it is the first to be broken, and one for each row."""
    children = []
    for each in clause.unless:
        children.append(replace(region, broken=(*region.broken, each)))
        region = replace(region, clauses=(*region.clauses, Clause(each)))
    rows = (replace(clause, row=row, unless=(), when=()) for row in (clause.row, *clause.when))
    return children + [replace(region, clauses=(*region.clauses, row)) for row in rows]
