"""Bard and Falk (1979), sections 4 and 5: complementarity as a separable constraint.

With `w = g - u`, complementarity is `sum(min(0, w) + u) = 0`. Falk's method writes each `w` as a
weighted mean of its three grid points: the ends of its range, and the break at zero. Those same
weights interpolate `min(0, w)`, exactly if they are on adjacent points. An LP drops that condition.

Each *stage* takes the subproblem with the lowest bound, and the `w` whose interpolated value is
furthest from the true one. It splits that range at the break, and solves both parts.

The columns `above` and `below` are the weights of the two ends, times those ends. So a range may be
infinite, and `w = above - below` has the interpolated value `-below`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.form import ScaledKKT, denoised, hold, marked
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.engine import LinearSolver, Program, Slacks
from bilevel_milp.errors import require_flag
from bilevel_milp.features import Feature
from bilevel_milp.search import Tree


class _Subproblem(NamedTuple):
    negative: Mask
    positive: Mask
    split: int


@dataclass(frozen=True)
class Separable(Classic):
    """Best-first search over the pieces of each `min(0, g - u)`. A node is one subproblem.

    Attributes:
        termwise: No term of the sum is negative, so each may be set to zero on its own. False
            keeps the paper's single row, which needs a large part of the whole tree.
    """

    name = "separable"
    source = "Bard and Falk (1979)"
    exact = True
    accepts = frozenset({Feature.QUADRATIC_FOLLOWER})

    termwise: bool = True

    def __post_init__(self) -> None:
        require_flag(termwise=self.termwise)

    def search(self, run: Run) -> None:
        form = ScaledKKT(run)
        width, pairs = form.system.program.width, len(form.names)
        above, below = (Slacks.above_zero(width + k * pairs + np.arange(pairs)) for k in (0, 1))
        lp, none = LinearSolver(self._program(form), run.context), np.zeros(pairs, dtype=bool)
        tree = Tree[_Subproblem](run.context)

        def solve(negative: Mask, positive: Mask, branch: str) -> None:
            run.count()
            hold(lp, (above, negative), (below, positive))
            solution = run.minimise(lp, form.unit)
            if solution is None or tree.prunes(solution.value):
                run.say(f"{branch}: {'no better than the incumbent' if solution else 'infeasible'}")
                return
            error = denoised(np.minimum(above.at(solution.entries), below.at(solution.entries)))
            error[negative | positive] = 0.0
            line = f"{branch}: F = {run.stated(solution.value)}"
            if error.any():
                run.say(line)
                tree.push(solution.value, _Subproblem(negative, positive, int(error.argmax())))
            else:
                run.say(f"{line}, and every w has its weights on adjacent points")
                form.offer(solution)

        solve(none, none, "root")
        for stage, (negative, positive, i) in enumerate(tree, 1):
            run.say(f"stage {stage}: split the w of {(name := form.names[i])}")
            solve(negative, marked(positive, i), f"w >= 0 for {name}")
            solve(marked(negative, i), positive, f"w <= 0 for {name}")

    def _program(self, form: ScaledKKT) -> Program:
        """Problem (19). Its columns are the KKT system's, every `above`, and every `below`."""
        system, pairs = form.system, len(form.names)
        if not pairs:
            return system.program
        (g, constant), (u, _) = (s.as_rows(system.program) for s in (system.first, system.second))
        most = _greatest(form, sparse.vstack([g, u], format="csr")) + np.pad(constant, (0, pairs))
        share = np.where(most > tolerances.CHECK, 1 / np.maximum(most, tolerances.CHECK), 0.0)

        one = sparse.eye_array(pairs)
        terms = sparse.hstack([u, 0 * one, -one], format="csr")
        terms = terms if self.termwise else sparse.csr_array(np.ones((1, pairs))) @ terms
        weights = sparse.hstack([0 * u, *map(sparse.diags_array, np.split(share, 2))], format="csr")
        program = (
            system.program.with_columns(2 * pairs)
            .with_rows(terms, 0.0, 0.0)  # (19.3)
            .with_rows(sparse.hstack([u - g, one, -one]), constant, constant)  # (19.4), (19.5)
            .with_rows(weights, upper=1.0)  # The rest of the weight is on the break.
        )
        program.matrix.eliminate_zeros()
        return program


def _greatest(form: ScaledKKT, rows: sparse.csr_array) -> Floats:
    """The greatest value of each row without complementarity; `inf` where that is not known."""
    run, most = form.run, np.full(rows.shape[0], np.inf)
    lp = LinearSolver(form.system.program, run.context, primal=True)
    if (relaxed := run.minimise(lp, form.unit)) is not None:
        run.context.prove(relaxed.value)
        for k in range(len(most)):
            most[k] = -run.least(lp, -rows[[k]].toarray()[0])
    return most
