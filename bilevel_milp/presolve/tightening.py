"""The modeller's big-M constants and idle bounds, made as small as the rows allow.

Only bounds that hold for every choice that a follower has are used.
"""

from dataclasses import replace

import numpy as np

from bilevel_milp.engine import Context, Reduced, Reduction
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.engine.tightening import tightened
from bilevel_milp.presolve.bounds import known_to_followers
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling
from bilevel_milp.reformulation.single_level import nonconvex_term

_LARGE = 500.0


class Tighten(Reduction[Problem, Problem]):
    """The reduced problem has the same columns and rows, responses and multipliers."""

    def accepts(self, problem: Problem) -> bool:
        """Only if some number is large even after scaling."""
        if problem.expressions is not None or problem.pairs:
            return False
        scaled = relaxed_scaling(problem).program(relaxation(problem))
        on_integers = scaled.matrix.data[scaled.integer[scaled.matrix.indices]]
        sizes = np.abs(np.concatenate([scaled.lower, scaled.upper, on_integers]))
        return bool(((sizes > _LARGE) & (sizes < np.inf)).any())

    def apply(self, problem: Problem, context: Context) -> Reduced[Problem] | None:
        program, columns, rows = relaxation(problem), problem.columns, problem.rows
        n, usable = len(columns), known_to_followers(problem)
        if (new := tightened(program, *implied_bounds(program, usable=usable))) is program:
            return None
        tighter = replace(
            problem,
            columns=replace(columns, lower=new.lower[:n], upper=new.upper[:n]),
            rows=replace(rows, matrix=new.matrix, lower=new.lower[n:], upper=new.upper[n:]),
        )
        # The leader's products may cancel only against the coefficients as they were written.
        return None if nonconvex_term(tighter, context) else Reduced([tighter])
