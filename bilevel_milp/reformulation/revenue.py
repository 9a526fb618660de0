"""Price times quantity: make the leader's objective linear, or at least convex, exactly.

At every KKT point these quadratic expressions are zero:

    u_i * slack_i           for each multiplier
    y_j * stationarity_j    for each variable of a follower
    z_k * equality_i        for any variable and any equality (tried only if the others fail)

So any combination of them may be added to the objective. One LP finds the combination that
cancels every product. If squares have to remain, further LPs look for one that leaves them convex.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask, row_of_each
from bilevel_milp.convexity import concave_directions
from bilevel_milp.engine import Context, Halt, LinearSolver, Program, Scaling, Verdict
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.problem import LEADER
from bilevel_milp.reformulation.kkt import KKT

_ROUNDS = 60  # Of the search for a convex remainder.


class Identities:
    """Identity `m` is `column[m] * (factors[m] @ z + constants[m])`, over the system's columns.

    `products` has a row for each product of two columns, `left * right`, and a column for each
    identity. `target` is the objective's coefficient of each product. Factor `m` is the distance
    of the system's `entry[m]` from a bound.
    """

    def __init__(
        self,
        program: Program,
        column: Ints,
        entry: Ints,
        factors: sparse.csr_array,
        constants: Floats,
    ) -> None:
        self._program, self.column, self.entry, self._constants = program, column, entry, constants
        stated, m, n = sparse.triu(program.hessian), row_of_each(factors), program.width
        one = np.concatenate([stated.row, column[m]]).astype(np.int64)
        other = np.concatenate([stated.col, factors.indices]).astype(np.int64)
        keys, place = np.unique(
            np.minimum(one, other) * n + np.maximum(one, other), return_inverse=True
        )
        self.left, self.right = np.divmod(keys, n)
        self.target = np.zeros(len(keys))
        self.target[place[: stated.nnz]] = np.where(stated.row == stated.col, 0.5, 1) * stated.data
        self.products = sparse.csr_array(
            (factors.data, (place[stated.nnz :], m)), (len(keys), len(column))
        )

    def added(self, weights: Floats) -> Program:
        """The program with this combination added to its objective."""
        left = self.target + self.products @ weights
        terms = np.abs(self.target) + abs(self.products) @ np.abs(weights)
        kept, n = np.abs(left) > tolerances.CURVATURE * terms, self._program.width
        half = sparse.csr_array((left[kept], (self.left[kept], self.right[kept])), (n, n))
        change = weights * self._constants
        cost = self._program.cost + np.bincount(self.column, change, n)
        cost[
            np.abs(cost) <= tolerances.NEGLIGIBLE * np.bincount(self.column, np.abs(change), n)
        ] = 0
        return replace(self._program, cost=cost, hessian=half + half.T if kept.any() else None)

    def may_remain(self) -> Mask:
        """The products of columns that can have a square."""
        curved = self.left[self.left == self.right]
        return np.isin(self.left, curved) & np.isin(self.right, curved)

    def curvature(self, columns: Ints, direction: Floats) -> Floats:
        """By product, its value at a unit direction."""
        z = np.zeros(self._program.width)
        z[columns] = direction / (np.linalg.norm(direction) or 1)
        return z[self.left] * z[self.right]


@borrowed_threads()  # A method's `refusal` asks for this outside any solve.
def convex_objective(conditions: KKT, context: Context) -> Program | str:
    """The system's program with an equal, convex objective; or the product that prevents one."""
    scaling, problem = Scaling.of(conditions.program), conditions.problem
    # What monotone complementarity conditions leave is convex in the variables of their rows.
    in_pairs = problem.rows.matrix[[pair.row for pair in problem.pairs]].indices
    for with_equalities in (False, True):
        identities = _identities(conditions, scaling, with_equalities)
        nothing, squares = np.zeros(len(identities.target), dtype=bool), identities.may_remain()
        of_pairs = squares & np.isin([identities.left, identities.right], in_pairs).all(axis=0)
        for remains in (nothing, *filter(np.any, (of_pairs, squares))):
            if (weights := _combine(identities, remains, context)) is not None:
                found = identities.added(weights)
                unit = sparse.diags_array(1 / scaling.unit[: found.width])
                cost, hessian = unit @ found.cost * scaling.objective_unit, found.hessian
                if hessian is not None:
                    hessian = unit @ hessian @ unit * scaling.objective_unit
                return replace(conditions.program, cost=cost, hessian=hessian)
    k, names = _culprit(identities, context), conditions.problem.columns.names
    return f"{names[identities.left[k]]}*{names[identities.right[k]]}"


def cancelling_identities(conditions: KKT, context: Context) -> Iterator[tuple[Ints, Ints]]:
    """Sets of identities that leave no product, up to rounding, as their columns and entries."""
    scaling = Scaling.of(conditions.program)
    for with_equalities in (False, True):
        identities = _identities(conditions, scaling, with_equalities)
        nothing = np.zeros(len(identities.target), dtype=bool)
        if (weights := _combine(identities, nothing, context)) is not None:
            yield identities.column[weights != 0], identities.entry[weights != 0]
            yield identities.column, identities.entry


def _identities(conditions: KKT, scaling: Scaling, with_equalities: bool) -> Identities:
    problem, program = conditions.problem, scaling.program(conditions.program)
    n, width, count = len(problem.columns), program.width, len(conditions.paired)
    slack_rows, slack_constants = scaling.slacks(conditions.slacks).as_rows(program)
    limit = program.lower[width:]
    is_equality, place = limit == program.upper[width:], np.arange(len(limit))
    stationarity = len(problem.rows) + np.arange(len(conditions.stationary))
    defines_dual = place >= len(problem.rows) + len(stationarity)

    # An equality that holds one factor of a product, times the other factor. The rows that define
    # a Dual are always needed. A leader's own may lead on to further products.
    products = abs(sparse.csr_array(problem.leader.hessian))
    equalities = np.flatnonzero(defines_dual)
    if with_equalities:
        own = np.flatnonzero(is_equality[: len(problem.rows)] & (problem.rows.owner == LEADER))
        if problem.pairs:  # Their own products are zero, and may be what the objective's become.
            rows, partners = (
                abs(problem.rows.matrix[[p[k] for p in problem.pairs]]) for k in (0, 1)
            )
            products = products + rows.T @ partners + partners.T @ rows
        holds = abs(program.matrix[own][:, :n])
        for _ in range(2):
            further = holds.T @ (holds @ products)
            products = products + further + further.T
        equalities = np.setdiff1d(np.flatnonzero(is_equality), stationarity)
    which, column = (abs(program.matrix[equalities][:, :n]) @ products).nonzero()
    row = np.concatenate([stationarity, equalities[which]])
    return Identities(
        program,
        np.concatenate([n + np.arange(count), conditions.stationary, column]),
        np.concatenate([conditions.slacks.entry, width + row]),
        sparse.vstack([slack_rows, program.matrix[row]], format="csr"),
        np.concatenate([slack_constants, -limit[row]]),
    )


def _combine(identities: Identities, remains: Mask, context: Context) -> Floats | None:
    """Find small weights that cancel the other products, and leave a convex form in `remains`.

    Each concave direction that turns up becomes a row: `curvature >= margin`. The margin is
    maximised, up to a little.
    """
    products, target, count = identities.products, identities.target, identities.products.shape[1]
    both = sparse.hstack([products, -products, sparse.csr_array((len(target), 1))], format="csr")
    cancelled, size = np.flatnonzero(~remains), np.abs(target).max()
    lower, upper = np.zeros(2 * count + 1), np.append(np.full(2 * count, np.inf), size / 10)
    cost = np.append(np.ones(2 * count), -1e3 * count)
    program = Program.continuous(cost, both[:0], lower, upper)
    program = program.with_rows(both[cancelled], -target[cancelled], -target[cancelled])
    for _ in range(_ROUNDS):
        if (solution := _solution(program, context)) is None:
            return None
        found = identities.added(weights := solution[:count] - solution[count:-1])
        concave = []
        for direction in () if found.hessian is None else concave_directions(found.hessian):
            context.keep_time()
            concave.append(sparse.csr_array(identities.curvature(*direction)[None]))
        if not concave:
            return weights
        values = sparse.vstack(concave, format="csr")
        margin = sparse.eye_array(len(cost), format="csr")[[-1] * len(concave)]
        rows = values @ both - margin
        program = program.with_rows(rows, lower=-(values @ target))
    return None


def _culprit(identities: Identities, context: Context) -> int:
    """A product of the objective that is left when as many as possible are cancelled."""
    products, target, remains = identities.products, identities.target, identities.may_remain()
    stated = np.flatnonzero(target)
    spare = sparse.eye_array(len(target), format="csc")[:, stated]
    matrix = sparse.hstack([products, spare, -spare], format="csr")[np.flatnonzero(~remains)]
    count, limit = products.shape[1], -target[~remains]
    cost = np.append(np.zeros(count), np.ones(2 * len(stated)))
    lower = np.concatenate([np.where(cost > 0, 0, -np.inf), limit])
    upper = np.concatenate([np.full(len(cost), np.inf), limit])
    solution = _solution(Program.continuous(cost, matrix, lower, upper), context)
    if solution is not None and solution[count:].max() > tolerances.ZERO:
        return int(stated[solution[count:].argmax() % len(stated)])
    is_harmless = (identities.left == identities.right) & (target > 0)
    return int(stated[is_harmless[stated].argmin()])


def _solution(program: Program, context: Context) -> Floats | None:
    solver = LinearSolver(program, context)
    if (verdict := solver.solve()) is Verdict.STOPPED:
        raise Halt(context.reason())
    return solver.point() if verdict is Verdict.OPTIMAL else None
