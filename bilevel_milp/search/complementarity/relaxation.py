"""The relaxation at a node: the primal block, with the node's slacks at zero and no other pair.

Its LP or QP gives the node's bound, as in Bard and Moore (1990).
"""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Context, LinearSolver, Verdict
from bilevel_milp.engine.dense import Start, hot_solver
from bilevel_milp.engine.milp import completed
from bilevel_milp.engine.mip import solve_mip
from bilevel_milp.engine.states import States, as_start
from bilevel_milp.engine.tableau import Tableau
from bilevel_milp.engine.verify.ranges import is_well_scaled, outside_range
from bilevel_milp.search import Node, NodeSolution, Origin, Path, PathRelaxation
from bilevel_milp.search.complementarity.blocks import Blocks
from bilevel_milp.search.complementarity.bound_changes import BoundChanges
from bilevel_milp.search.complementarity.multipliers import Multipliers

_ENDLESS = 200  # With ten more for each integer column, the depth at which a branch is given up.


@dataclass(slots=True)
class PrimalSolution(NodeSolution):
    """A node's relaxation solution. Arrays are by move, except `values`, which is by entry.

    A `bound` of `-inf` stands for a ray from `values`, and distances are then far along it.
    """

    path: Path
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
    """The estimates of `BranchingScores`, once it has made them."""

    def origin(self, move: int) -> Origin:
        return Origin(move, float(self.distances[move]), self.bound)


class PrimalRelaxation(PathRelaxation[PrimalSolution]):
    """`multipliers` solves the dual block, if there is one. `nodes` counts this process's own."""

    def __init__(self, blocks: Blocks, weights: Floats, context: Context) -> None:
        self.moves = moves = BoundChanges(blocks)
        self._blocks, self.context, self.nodes = blocks, context, 0
        self.root = Node(-math.inf, Path())
        self.node_bytes = 16 * len(blocks.primal.entries) + 8 * len(moves)
        self._solver = hot_solver(moves.program, context)
        self.multipliers = Multipliers(blocks.dual, weights, context) if blocks.dual else None
        # Branching on integers need not end if they are unbounded. HiGHS's MIP solver knows more.
        self._linear = moves.program.hessian is None
        # Bounds from the tableau do not pass the gate, so they need a well-scaled matrix.
        self._has_tableau = self._linear and is_well_scaled(moves.program)
        self._deepest = 2 * len(moves.integers) + 40 if moves.pairs or context.prefers_lps else 0

    def solve(self, node: Node) -> PrimalSolution | Verdict:
        """The node's solution, or the verdict if it has none."""
        moves, solver = self.moves, self._solver
        self.nodes += 1
        lower, upper, made, depth = moves.follow(node.path)
        verdict = self._run(lower, upper, as_start(node.basis))
        ray, basis = None, None
        if verdict is Verdict.OPTIMAL:
            objective, values, basis = solver.objective, solver.values(), solver.basis()
        elif verdict is Verdict.UNBOUNDED:
            if (found := solver.unbounded_ray()) is None:
                return Verdict.FAILED
            objective, (values, ray) = -math.inf, found
        else:
            return verdict

        targets, distances = moves.measure(values, ray)
        if self._linear and depth >= self._deepest and distances[2 * moves.pairs :].any():
            whole = self._with_integers(lower, upper, bounded=ray is None)
            if whole in (Verdict.INFEASIBLE, Verdict.STOPPED):
                return whole
            if not isinstance(whole, Verdict):
                objective, values, basis = max(objective, whole[0]), whole[1], None
                targets, distances = moves.measure(values, ray)
            elif depth > _ENDLESS + 10 * len(moves.integers):
                return Verdict.FAILED
        distances[made] = 0.0
        bounds = np.full(len(moves), max(objective, node.bound))
        if node.inherited is not None:
            on_pairs = bounds[: len(node.inherited)]
            np.maximum(on_pairs, node.inherited, out=on_pairs)
        state = made, targets, distances, bounds, np.zeros_like(made), as_start(node.dual_basis)
        return PrimalSolution(node.path, values, lower, upper, basis, *state, bound=objective)

    def accept(self, solution: PrimalSolution) -> None:
        self.offer(solution.values, unbounded=solution.bound == -math.inf)

    def offer(self, values: Floats, unbounded: bool = False) -> None:
        """Offer these entries of the primal block, with the dual block's last multipliers."""
        program, dual = self.moves.program, self.multipliers
        point = self._blocks.join(values, dual.entries if dual else None)
        objective = -math.inf if unbounded else program.objective(values[: program.width])
        self.context.offer(point, objective)

    def hints(self, nodes: Sequence[Node]) -> bytes:
        """The bases. Without them, a node takes about a third longer."""
        known: dict[int, States | None] = {}
        for basis in (each for node in nodes for each in (node.basis, node.dual_basis)):
            if id(basis) not in known:
                known[id(basis)] = States.of(basis) if isinstance(basis, Start) else basis
        return pickle.dumps([(known[id(node.basis)], known[id(node.dual_basis)]) for node in nodes])

    def decode(self, data: bytes, hints: bytes) -> list[Node]:
        nodes = super().decode(data, hints)
        for node, bases in zip(nodes, pickle.loads(hints) if hints else (), strict=False):
            node.basis, node.dual_basis = bases
        return nodes

    def tableau(self, vertex: PrimalSolution) -> Tableau | None:
        """That of the vertex last solved, if it has one."""
        if vertex.basis is None or not self._has_tableau:
            return None
        return Tableau.of(self._solver, vertex.values)

    def probe(self, vertex: PrimalSolution, move: int) -> None:
        """Strong branching: solve the child that the move makes, and note its bound."""
        lower, upper = vertex.lower.copy(), vertex.upper.copy()
        side = upper if self.moves.sign[move] > 0 else lower
        side[self.moves.entry[move]] = vertex.targets[move]
        verdict = self._run(lower, upper, vertex.basis)
        if verdict is Verdict.OPTIMAL:
            vertex.bounds[move] = max(vertex.bounds[move], self._solver.objective)
            vertex.exact[move], vertex.bases[move] = True, self._solver.basis()
        elif verdict in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
            vertex.exact[move], vertex.bounds[move] = True, math.inf

    def _run(self, lower: Floats, upper: Floats, basis: Start | None) -> Verdict:
        self._solver.set_bounds(lower, upper)
        self._solver.restore(basis)
        return self._solver.solve(self.context.objective)

    def _with_integers(
        self, lower: Floats, upper: Floats, bounded: bool
    ) -> tuple[float, Floats] | Verdict:
        """A bound, and the entries of an integer point that meets it within the gap."""
        program = replace(self.moves.program, lower=lower, upper=upper)
        if outside_range(program):
            return Verdict.FAILED
        if not bounded:
            program = replace(program, cost=np.zeros(program.width))
        claim = solve_mip(program, self.context)
        if claim.verdict is not Verdict.OPTIMAL or not claim.points:
            return claim.verdict
        point = completed(LinearSolver(program, self.context), program, claim.points[0])
        if point is None:
            return Verdict.FAILED
        return claim.bound if bounded else -math.inf, program.entries(point)
