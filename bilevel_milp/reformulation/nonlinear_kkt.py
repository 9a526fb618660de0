"""The KKT conditions of smooth followers, by symbolic differentiation; Bard (1998), section 4.2.4.

With each row or bound as `g_i(x, y) >= 0`, they are `grad_y f = sum_i u_i grad_y g_i`, `u >= 0` and
`u_i g_i = 0`. Each `g_i` has a column for its slack, so that a pair is two columns.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp.engine import Context, Reduced, Reduction
from bilevel_milp.engine.program import NonlinearProgram, NonlinearRow
from bilevel_milp.expressions.curvature import degree, exponent, interval, is_call
from bilevel_milp.expressions.functions import Function, subexpressions
from bilevel_milp.expressions.of_problem import expressions_of
from bilevel_milp.problem import Problem, entry_owners
from bilevel_milp.reformulation.kkt import KKT, kkt


class Side(NamedTuple):
    """`sign * (function - bound) >= 0`, or `== 0`. `entry` counts the columns and then the rows."""

    function: Function
    owner: int
    entry: int
    sign: float
    bound: float
    paired: bool


@dataclass(frozen=True, eq=False)
class NonlinearKKT(NonlinearProgram):
    """The columns are the problem's, a multiplier for each side, and a slack for each pair.

    `pattern` is the KKT system of the problem's arrays, which has the same multipliers and pairs.
    """

    sides: list[Side]
    pattern: KKT


class NonlinearKKTConditions(Reduction[Problem, NonlinearKKT]):
    def apply(self, problem: Problem, context: Context) -> Reduced[NonlinearKKT]:
        stated, pattern = expressions_of(problem), kkt(replace(problem, expressions=None))
        z, names, n, rows = stated.z, problem.columns.names, len(problem.columns), own_rows(problem)
        priced, owners = pattern.priced, entry_owners(problem).tolist()
        facts = map(np.ndarray.tolist, (priced.entry, priced.sign, priced.bound, pattern.paired))
        sides = [
            Side(Function(z[e]) if e < n else stated.rows[e - n], owners[e], e, *rest)
            for e, *rest in zip(*facts, strict=True)
        ]
        pulls, prices = defaultdict(list), defaultdict(list)
        for column, side in enumerate(sides, n):
            context.keep_time()
            prices[side.entry - n].append(side.sign * z[column])
            for j in (j for j in side.function.columns if owners[j] == side.owner):
                pulls[j].append(side.sign * side.function.derivatives[j].expression * z[column])
        for j in pattern.stationary.tolist():
            context.keep_time()
            slope = stated.followers[owners[j]].derivatives.get(j, Function(0.0)).expression
            rows.append(_equation(sum(pulls[j]) - slope, "stationarity", names[j]))
        for j, i in zip(problem.duals.columns.tolist(), problem.duals.rows.tolist(), strict=True):
            price = problem.followers[owners[n + i]].sign * sum(prices[i])
            rows.append(_equation(z[j] - price, "dual_definition", names[j]))
        for i, partner, level in problem.pairs:
            excess = stated.rows[partner].expression - level - sum(prices[i])
            rows.append(_equation(excess, "pair_definition", problem.rows.names[i]))

        count = len(pattern.second)
        pairs = np.column_stack([n + len(sides) + np.arange(count), pattern.second.entry])
        for (slack, multiplier), name in zip(pairs.tolist(), pattern.pair_names(), strict=True):
            context.keep_time()
            side = sides[multiplier - n]
            distance = side.sign * (side.function.expression - side.bound)
            rows.append(_equation(z[slack] - distance, "slack_definition", name))
        box, rows = pattern.program.with_columns(count).box(), [*rows, *_domains(problem)]
        return Reduced([NonlinearKKT(stated.leader, n, *box, rows, pairs, sides, pattern)], width=n)


def own_rows(problem: Problem) -> list[NonlinearRow]:
    bounds = problem.rows.lower.tolist(), problem.rows.upper.tolist()
    return list(map(NonlinearRow, expressions_of(problem).rows, *bounds))


def _equation(expression: Any, kind: str, name: str) -> NonlinearRow:
    return NonlinearRow(Function(expression), 0.0, 0.0, kind, name)


def _domains(problem: Problem) -> Iterator[NonlinearRow]:
    """Differentiation loses an objective's domain: `1 / y` takes what `log(y)` does not."""
    objectives = expressions_of(problem).followers
    for follower, function in zip(problem.followers, objectives, strict=True):
        for place, node in enumerate(subexpressions(function.expression)):
            restricted = is_call(node, "log", "log10") or (exponent(node) or 0) % 1
            if restricted and degree(node, function.columns) and interval(node.args[0])[0] < 0:
                name = f"{follower.name} ({place})"
                yield NonlinearRow(Function(node.args[0]), 0.0, math.inf, "domain", name)
