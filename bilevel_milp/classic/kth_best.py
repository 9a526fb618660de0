"""Bialas and Karwan's Kth-best algorithm; Bard (1998), section 5.3.1.

The inducible region is a union of faces of S. So visit the vertices of S from the leader's best
down, and the first rational one is optimal. The Kth best is adjacent to one of those before it.

If the leader's objective is unbounded over S, there is no best vertex to start from. All of them
are then visited, and the problem is unbounded if an improving ray from one of them is rational.
That is refused for all but a small S.

With more levels, as in problem (1) of Bard and Falk (1979), a vertex is accepted if every lower
level is at its optimum there. But a middle level's responses are not whole faces, so the optimum
need not be a vertex. Only the first vertex that the bottom level accepts gives a bound.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.classic.form import Halves
from bilevel_milp.classic.polyhedron import Polyhedron, Vertex
from bilevel_milp.classic.run import Classic, Run, Solution
from bilevel_milp.engine import Halt, LinearSolver, Program
from bilevel_milp.engine.exact_simplex import Point
from bilevel_milp.errors import UnsupportedError, require_flag
from bilevel_milp.features import Feature, beyond, described, features
from bilevel_milp.levels.level import Level
from bilevel_milp.levels.statement import Statement, bits, exact_point, floats
from bilevel_milp.methods.multilevel import Multilevel
from bilevel_milp.problem import LEADER, Problem, is_nested, linking
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling
from bilevel_milp.search import Tree

_MOST_UNRANKED = 2000  # Bases.


@dataclass(frozen=True)
class KthBest(Classic):
    """Rank the vertices until the followers agree with one. A node is one vertex.

    Attributes:
        polish: With three or more levels, go on by "multilevel" if the vertex is not proved best.
    """

    name = "kth_best"
    source = "Bialas and Karwan; Bard (1998), 5.3.1"
    exact = True
    dense = True
    accepts = frozenset({Feature.NESTED_FOLLOWERS, Feature.SEVERAL_FOLLOWERS})

    polish: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish)

    def refusal(self, problem: Problem) -> str | None:
        if not is_nested(problem) and Feature.SEVERAL_FOLLOWERS in features(problem):
            return described(beyond(problem, frozenset()))
        return super().refusal(problem)

    def search(self, run: Run) -> None:
        if not is_nested(run.problem):
            _two_levels(run)
            return
        _more_levels(run)
        if self.polish and not run.context.is_settled:
            with run.polishing():
                run.say("polish: search between the vertices")
                outcome = Multilevel().run(run.problem, run.context)
            run.context.notes.extend(filter(None, [outcome.note]))
            raise Halt(outcome.termination)


def _ranked(
    run: Run, tree: Tree[Ints], program: Program, unit: float, high: Solution
) -> Iterator[tuple[Vertex, float, bool]]:
    """Each basis from the best down, with its value, and whether its vertex is a new one."""
    region, ranked = Polyhedron(run, program, high.entries), high.value > -math.inf
    tree.push(run.context.bound, region.start)  # The set W.
    seen, tested = {region.start.tobytes()}, set()
    for basis in tree:  # Step 4.
        if not ranked and len(seen) > _MOST_UNRANKED:
            raise UnsupportedError(
                "Method 'kth_best' has no best vertex to start from: without the follower's "
                "objective, the leader's is unbounded. There are also too many vertices to "
                "visit them all. Use method 'bard_moore' or 'auto'."
            )
        vertex = region.vertex(basis)
        value = program.objective(vertex.entries[: program.width]) * unit
        key = np.packbits(region.sides.at(vertex.entries) > 0).tobytes()
        yield vertex, value, key not in tested
        tested.add(key)

        slopes = vertex.slopes(program.cost) * unit
        for k in vertex.finite_edges():  # Step 3.
            bound = value + vertex.lengths[k] * slopes[k] if ranked else -math.inf
            if not tree.prunes(bound) and (basis := vertex.pivot(k)).tobytes() not in seen:
                seen.add(basis.tobytes())
                tree.push(bound, basis)


def _two_levels(run: Run) -> None:
    halves, held = Halves(run), linking(run.problem)
    high, program = halves.high_point(), halves.primal  # Step 1.
    for vertex, value, is_new in _ranked(run, Tree(run.context), program, halves.unit, high):
        if is_new:  # Step 2.
            run.count()
            run.say(f"vertex with F = {run.stated(value)} at", halves.point(vertex.entries))
            if not _accept(halves, _loose(halves, vertex.entries)):
                run.say("the follower would respond otherwise")
                halves.response(halves.prices(vertex.entries), vertex.entries, held)
        if high.value == -math.inf:
            for ray in vertex.edges[np.isinf(vertex.lengths) & (vertex.slopes(program.cost) < 0)]:
                _accept(halves, _loose(halves, vertex.entries + ray / np.abs(ray).max()))


def _more_levels(run: Run) -> None:
    """The lower levels judge each vertex in exact arithmetic, as ties decide what they do."""
    problem, scaling, tree = run.problem, relaxed_scaling(run.problem), Tree[Ints](run.context)
    program, unit = scaling.program(relaxation(problem)), scaling.objective_unit
    high = run.minimise(LinearSolver(program, run.context), unit)  # Step 1.
    if high is None:
        run.context.prove(math.inf)
        return
    run.context.prove(high.value)
    if high.value == -math.inf:
        run.context.notes.append("The relaxation is unbounded, so no vertex is the best.")
        return
    top = Level(Statement(problem), LEADER, run.context)
    origin, bottom = exact_point([0] * program.width), [k for k in top.below if not k.lower]
    for vertex, value, is_new in _ranked(run, tree, program, unit, high):
        if not is_new:
            continue
        run.count()
        if not (lp := top.root(origin, tight=bits(vertex.basis)).lp).solve():
            tree.close(value)  # It is a vertex only up to rounding, so nothing is concluded.
            continue
        run.say(f"vertex with F = {run.stated(value)} at", values := floats(point := lp.point()))
        if not all(_is_content(level, point) for level in bottom):  # Step 2, from the bottom up.
            run.say("the bottom level would respond otherwise")
            continue
        tree.close(value)
        if top.feasibility(point):
            run.offer(values, problem.leader.at(values))
        else:
            run.say("a middle level would respond otherwise")


def _is_content(level: Level, point: Point) -> bool:
    """Whether a point of S solves a bottom level's LP."""
    return (lp := level.root(point).lp).solve() and not lp.above(level.cost).holds_at(point)


def _loose(halves: Halves, entries: Floats) -> Mask:
    """The inequalities that are clearly slack. `_accept` settles the doubtful ones by an LP."""
    return halves.slacks.at(entries) > tolerances.PRICED * (1 + np.abs(halves.slacks.bound))


def _accept(halves: Halves, loose: Mask) -> bool:
    """Offer a point if it is rational: if some multipliers are zero wherever it is `loose`."""
    u = halves.u(halves.dual_optimum(loose / halves.weight))
    return not u[loose].any() and halves.face(u) < math.inf
