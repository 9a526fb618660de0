"""The modeller's big-M constants and idle bounds, made as small as the rows allow.

What the leader's rows imply for a follower's variable is not used, as the follower is free to
break those rows. Nor does one follower's row bound another's variable.
"""

from dataclasses import replace

from bilevel_milp.arrays import row_of_each
from bilevel_milp.engine import Context, Reduced, Reduction
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.engine.tightening import tightened
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.single_level import nonconvex_term


class Tighten(Reduction[Problem, Problem]):
    """The reduced problem has the same columns and rows, responses and multipliers."""

    def accepts(self, problem: Problem) -> bool:
        return problem.expressions is None

    def apply(self, problem: Problem, context: Context) -> Reduced[Problem] | None:
        program, columns, rows = relaxation(problem), problem.columns, problem.rows
        owner, n = columns.owner[rows.matrix.indices], len(columns)
        usable = (owner == LEADER) | (owner == rows.owner[row_of_each(rows.matrix)])
        if (new := tightened(program, *implied_bounds(program, usable=usable))) is program:
            return None
        tighter = replace(
            problem,
            columns=replace(columns, lower=new.lower[:n], upper=new.upper[:n]),
            rows=replace(rows, matrix=new.matrix, lower=new.lower[n:], upper=new.upper[n:]),
        )
        # The leader's products may cancel only against the coefficients as they were written.
        return None if nonconvex_term(tighter, context) else Reduced([tighter])
