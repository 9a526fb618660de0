"""Followers' objectives with the same minimisers, that suit SCIP's absolute tolerances better."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from scipy.cluster.hierarchy import DisjointSet

from bilevel_milp.nonlinear.curvature import degree, exponent
from bilevel_milp.nonlinear.functions import Function, summands
from bilevel_milp.nonlinear.problem import NonlinearProblem


def conditioned(problem: NonlinearProblem) -> NonlinearProblem:
    if len(problem.outline.duals.columns):  # The multipliers must keep their meaning.
        return problem
    followers = (_objective(problem, k) for k in range(len(problem.followers)))
    return replace(problem, followers=tuple(followers))


def _objective(problem: NonlinearProblem, k: int) -> Function:
    """Small weights are scaled up. An even power that no other term competes with, not even
    through rows, becomes a square, which is not flat at the bottom."""
    own = problem.own(k)
    terms = [(w, t) for w, t in summands(problem.followers[k].expression) if degree(t, own)]
    supports = [Function(term).columns & own for _, term in terms]
    parts = DisjointSet(own)
    for columns in (*supports, *(problem.rows[i].columns & own for i in problem.rows_of(k))):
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
