"""Bard and Falk (1979), section 4: complementarity as a separable, piecewise-linear constraint.

With `w = g - u`, complementarity is `sum(min(0, w) + u) = 0`. Each `min(0, w)` has one break.
Write `w = above - below`, so that `min(0, w) = -below` if `w` uses only one of its two pieces. The
LP lets it use both, up to the chord over its range. Falk's method then takes the subproblem with
the lowest bound, and splits the range of one `w` at the break.

The ranges are found by LPs. An infinite one has no chord, and needs none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.classic.form import ScaledKKT, denoised, hold, marked
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.engine import LinearSolver, Program, Slacks
from bilevel_milp.features import Feature


@dataclass(frozen=True)
class Separable(Classic):
    """Best-first search over the pieces of each `min(0, g - u)`. A node is one LP.

    Attributes:
        termwise: No term of the sum is negative, so each may be set to zero on its own. False
            keeps the paper's single row, which needs a large part of the whole tree.
    """

    name = "separable"
    source = "Bard and Falk (1979)"
    exact = True
    accepts = frozenset({Feature.QUADRATIC_FOLLOWER})

    termwise: bool = True

    def search(self, run: Run) -> None:
        form = ScaledKKT(run)
        width, pairs = form.system.program.width, len(form.names)
        above, below = (Slacks.above_zero(width + k * pairs + np.arange(pairs)) for k in (0, 1))
        lp, none = LinearSolver(self._program(form), run.context), np.zeros(pairs, dtype=bool)
        tree = run.tree((none, none, "root"), best_first=True)
        for negative, positive, branch in tree:
            run.count()
            hold(lp, (above, negative), (below, positive))
            solution = run.minimise(lp, form.unit)
            if solution is None or tree.prunes(solution.value):
                run.say(f"{branch}: {'no better than the incumbent' if solution else 'infeasible'}")
                continue

            # How far the LP's value of each min(0, w) is from the true one.
            error = denoised(np.minimum(above.at(solution.entries), below.at(solution.entries)))
            error[negative | positive] = 0.0
            line = f"{branch}: F = {run.stated(solution.value)}"
            if not error.any():
                run.say(f"{line}, and every w is on one piece")
                form.offer(solution)
                continue
            name = form.names[i := int(error.argmax())]
            run.say(f"{line}, split the w of {name}")
            tree.push(solution.value, (marked(negative, i), positive, f"w <= 0 for {name}"))
            tree.push(solution.value, (negative, marked(positive, i), f"w >= 0 for {name}"))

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
        chords = sparse.hstack([0 * u, *map(sparse.diags_array, np.split(share, 2))], format="csr")
        program = (
            system.program.with_columns(2 * pairs)
            .with_rows(terms, 0.0, 0.0)  # (19.3)
            .with_rows(sparse.hstack([u - g, one, -one]), constant, constant)  # (19.4), (19.5)
            .with_rows(chords, upper=1.0)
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
