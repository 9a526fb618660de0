"""Conditioning of the followers' objectives, for SCIP's absolute tolerances.

`w f` for `w > 0` has the same minimisers as `f`, and so has `g^2` in place of a separate `g^2k`.
"""

from collections import Counter
from dataclasses import replace

import scipy

from bilevel_milp.engine import Context, Reduced, Reduction
from bilevel_milp.expressions.curvature import degree, exponent
from bilevel_milp.expressions.functions import Function, summands
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import Problem, columns_of, rows_of


class Conditioning(Reduction[Problem, Problem]):
    def accepts(self, problem: Problem) -> bool:
        return not len(problem.duals.columns)  # The multipliers must keep their meaning.

    def apply(self, problem: Problem, context: Context) -> Reduced[Problem]:
        followers = tuple(_objective(problem, k, context) for k in range(len(problem.followers)))
        stated = replace(expressions_of(problem), followers=followers)
        return Reduced([replace(problem, expressions=stated)])


def _objective(problem: Problem, k: int, context: Context) -> Function:
    """Small weights are scaled up. An even power that no other term competes with, not even
    through rows, becomes a square, which is not flat at the bottom."""
    context.keep_time()
    own, stated = columns_of(problem, k), expressions_of(problem)
    terms = [(w, t) for w, t in summands(stated.followers[k].expression) if degree(t, own)]
    supports = [Function(term).columns & own for _, term in terms]
    parts = scipy.cluster.hierarchy.DisjointSet(own)
    for columns in (*supports, *(stated.rows[i].columns & own for i in rows_of(problem, k))):
        first = min(columns, default=0)
        for j in columns:
            parts.merge(first, j)
    rivals = Counter(parts[min(columns)] for columns in supports)

    unit, scaled = min(max((abs(weight) for weight, _ in terms), default=1.0), 1.0), []
    for (weight, term), columns in zip(terms, supports, strict=True):
        power = exponent(term) or 0
        if weight > 0 and power > 2 and power % 2 == 0 and rivals[parts[min(columns)]] == 1:
            scaled.append(term.args[0] ** 2)
        else:
            scaled.append(weight / unit * term)
    return Function(sum(scaled))
