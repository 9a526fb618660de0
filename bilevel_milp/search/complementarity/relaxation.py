"""The primal block at one node: its solution, and what each move from there would cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.dense import Start, hot_solver
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.tableau import Tableau
from bilevel_milp.search.complementarity.bound_changes import BoundChanges
from bilevel_milp.search.tree import Node, Origin, Path


@dataclass(slots=True)
class Vertex:
    """A node's relaxed solution. Arrays are by move, except `values`, which is by entry.

    An `objective` of `-inf` stands for a ray from `values`, and distances are then far along it.
    """

    path: Path
    objective: float
    values: Floats
    lower: Floats
    upper: Floats
    basis: Start | None
    made: Mask
    targets: Floats
    distances: Floats
    bounds: Floats
    """No point that allows the move is below this."""
    exact: Mask
    """Whether that bound is the child's own, from strong branching, or nearly so."""
    dual_basis: Start | None
    bases: dict[int, Start] = field(default_factory=dict)
    dual_bases: dict[int, Start] = field(default_factory=dict)
    """Better bases for some children to start from."""
    gains: Floats | None = None
    """The brancher's estimates, once it has made them."""

    def origin(self, move: int) -> Origin:
        return Origin(move, float(self.distances[move]), self.objective)


class PrimalRelaxation:
    """Solves the primal block of a scaled system."""

    def __init__(self, moves: BoundChanges, context: Context, objective_unit: float) -> None:
        self._moves, self._context, self._unit = moves, context, objective_unit
        self._solver = hot_solver(moves.program, context)
        # Branching on integers need not end if they are unbounded. HiGHS's MIP solver knows more.
        self._linear = moves.program.hessian is None
        self._deepest = 2 * len(moves.integers) + 40 if moves.pairs else 0

    @property
    def cutoff(self) -> float:
        return self._context.cutoff / self._unit

    def solve(self, node: Node) -> Vertex | Verdict:
        """The node's solution, or the verdict if it has none."""
        moves, solver = self._moves, self._solver
        lower, upper, made, depth = moves.follow(node.path)
        verdict = self._run(lower, upper, node.basis)
        ray, basis = None, None
        if verdict is Verdict.OPTIMAL:
            objective, values, basis = (
                solver.objective,
                solver.values(),
                solver.basis(),
            )
        elif verdict is Verdict.UNBOUNDED:
            if (found := solver.unbounded_ray()) is None:
                return Verdict.FAILED
            objective, (values, ray) = -math.inf, found
        else:
            return verdict

        targets, distances = moves.measure(values, ray)
        if self._linear and depth >= self._deepest and distances[2 * moves.pairs :].any():
            whole = self._with_integers(lower, upper, bounded=ray is None)
            if isinstance(whole, Verdict):
                return whole
            objective, values, basis = max(objective, whole[0]), whole[1], None
            targets, distances = moves.measure(values, ray)
        distances[made] = 0.0
        bounds = np.full(len(moves), max(objective, node.bound))
        if node.inherited is not None:
            on_pairs = bounds[: len(node.inherited)]
            np.maximum(on_pairs, node.inherited, out=on_pairs)
        return Vertex(
            node.path,
            objective,
            values,
            lower,
            upper,
            basis,
            made,
            targets,
            distances,
            bounds,
            np.zeros_like(made),
            node.dual_basis,
        )

    def tableau(self, vertex: Vertex) -> Tableau | None:
        """That of the vertex last solved, if it has one."""
        if vertex.basis is None or not self._linear:
            return None
        return Tableau.of(self._solver, vertex.values)

    def probe(self, vertex: Vertex, move: int) -> None:
        """Strong branching: solve the child that the move makes, and note its bound."""
        lower, upper = vertex.lower.copy(), vertex.upper.copy()
        (upper if self._moves.sign[move] > 0 else lower)[self._moves.entry[move]] = vertex.targets[
            move
        ]
        verdict = self._run(lower, upper, vertex.basis)
        if verdict is Verdict.OPTIMAL:
            vertex.bounds[move] = max(vertex.bounds[move], self._solver.objective)
            vertex.exact[move], vertex.bases[move] = True, self._solver.basis()
        elif verdict in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
            vertex.exact[move], vertex.bounds[move] = True, math.inf

    def _run(self, lower: Floats, upper: Floats, basis: Start | None) -> Verdict:
        self._solver.set_bounds(lower, upper)
        self._solver.restore(basis)
        return self._solver.solve(self._context.objective / self._unit)

    def _with_integers(
        self, lower: Floats, upper: Floats, bounded: bool
    ) -> tuple[float, Floats] | Verdict:
        """A bound, and the entries of an integer point that meets it within the gap."""
        program = replace(self._moves.program, lower=lower, upper=upper)
        if not bounded:
            program = replace(program, cost=np.zeros(program.width))
        answer = solve_mip(program, self._context, self._unit)
        if answer.verdict is not Verdict.OPTIMAL or answer.point is None:
            return Verdict.FAILED if answer.verdict is Verdict.UNBOUNDED else answer.verdict
        return answer.bound if bounded else -math.inf, program.entries(
            program.settled(answer.point)
        )
