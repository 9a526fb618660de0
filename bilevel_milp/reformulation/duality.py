"""Strong duality as linear rows, where the multipliers of the linking rows have proved limits.

Write a slack as `B_i y + A_i x - b_i`. By stationarity, the sum of all `u_i * slack_i` is

    d'y - u'b + sum_ik A_ik * u_i * x_k

and a response is optimal exactly when this duality gap is zero. With `x_k` binary and `u_i`
limited, McCormick's inequalities state each product exactly.
"""

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Mask, row_of_each
from bilevel_milp.engine import Context, Program, Reduced, Reduction
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import LEADER, Problem, own_costs
from bilevel_milp.reformulation.kkt import KKT, kkt
from bilevel_milp.reformulation.relaxation import relaxation


def multiplier_limits(conditions: KKT) -> Floats:
    """For each multiplier, a limit that some optimal multipliers keep all at once; often `inf`.

    Suppose that in each stationarity row of `u_k`, it is opposed only by multipliers that are in
    no other row, like those of bounds. This is so for packing and covering rows. Once `u_k` alone
    outweighs the cost in every one of these rows, it can be lowered along with its opponents.
    """
    problem, program = conditions.problem, conditions.program
    n, count = len(problem.columns), len(conditions.paired)
    rows = program.matrix[len(problem.rows) :]
    row, column, a = row_of_each(rows), rows.indices, rows.data
    signed = np.concatenate([np.zeros(n, dtype=bool), conditions.paired])[column]
    yields = signed & (np.bincount(column, minlength=n + count)[column] == 1)

    def somewhere_in_row(found: Mask) -> Mask:
        return np.bincount(row, found, rows.shape[0])[row] > 0

    opposed = np.where(a > 0, *(somewhere_in_row(~yields & side) for side in (a < 0, a > 0)))
    cost = program.lower[program.width + len(problem.rows) :][row]
    limits = np.zeros(n + count)
    np.maximum.at(limits, column, np.where(opposed | somewhere_in_row(~signed), np.inf, cost / a))
    return limits[n:]


@once_per_problem
def _with_zero_gap(problem: Problem) -> Program | None:
    """The KKT system as a MILP without pairs.

    None unless each product is of a binary variable and a multiplier with a limit.
    """
    conditions, columns = kkt(problem), problem.columns
    n, width = len(columns), conditions.program.width
    gradients, constants = conditions.priced.as_rows(relaxation(problem))
    products = gradients.tocoo()
    linking = columns.owner[products.col] == LEADER
    i, k, weight = products.row[linking], products.col[linking], products.data[linking]
    limit, low, high = multiplier_limits(conditions)[i], columns.lower[k], columns.upper[k]
    if not (np.isfinite(limit) & columns.integer[k] & (low == 0) & (high == 1)).all():
        return None

    # A column `w` for each product, held only from the side that would shrink the gap:
    # `w >= 0` and `w >= u + limit * (x - 1)`, or else `w <= u` and `w <= limit * x`.
    count, each, up = len(i), np.arange(len(i)), weight > 0
    program = conditions.program.with_columns(count)
    where = np.tile(each, 3), np.concatenate([width + each, n + i, k])
    for on_u, on_x, lower, upper in (
        (np.ones(count), limit * up, np.where(up, -limit, -np.inf), np.where(up, np.inf, 0)),
        (np.zeros(count), limit, -np.inf, 0.0),
    ):
        rows = sparse.csr_array(
            (np.concatenate([np.ones(count), -on_u, -on_x]), where), (count, program.width)
        )
        rows.eliminate_zeros()
        program = program.with_rows(rows, lower, upper)
    gap = np.concatenate([own_costs(problem), constants, weight])
    return program.with_rows([gap], upper=0.0)


class ZeroDualityGap(Reduction[Problem, Program]):
    def accepts(self, problem: Problem) -> bool:
        return _with_zero_gap(problem) is not None

    def apply(self, problem: Problem, context: Context) -> Reduced[Program] | None:
        program = _with_zero_gap(problem)
        return None if program is None else Reduced([program], width=len(problem.columns))
