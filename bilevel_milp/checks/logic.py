"""Whether a point satisfies the complementarity conditions, the indicator rows and the sets."""

from dataclasses import replace

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.nonlinear.feasibility import faults_of, rounded
from bilevel_milp.errors import listing
from bilevel_milp.expressions.taylor import tangent
from bilevel_milp.problem import LEADER, Problem, entry_names
from bilevel_milp.result import Check


def with_indicators_decided(problem: Problem, point: Floats) -> Problem:
    """The problem in which the rows that the point switches on have their bounds."""
    if not problem.indicators:
        return problem
    lower, upper = problem.rows.lower.copy(), problem.rows.upper.copy()
    for each in problem.indicators:
        if (point[list(each.switches)] > 0.5).all():
            lower[each.row], upper[each.row] = each.lower, each.upper
    return replace(problem, rows=replace(problem.rows, lower=lower, upper=upper), indicators=())


def primal_faults(problem: Problem, point: Floats) -> list[str]:
    """A sentence for each kind of row, bound or integrality that the point breaks."""
    if problem.expressions:
        return faults_of(problem, rounded(problem, point))
    test = FeasibilityTest.of(problem)
    return test.faults(test.rounded(point), entry_names(problem))


def logical_faults(problem: Problem, point: Floats) -> list[str]:
    """A sentence for the pairs that the point breaks, and one for the sets."""
    if not (problem.pairs or problem.sets):
        return []
    linear, n = linearised(problem, point), len(point)
    test = FeasibilityTest.of(linear)
    values, allowed = test.program.entries(point := test.rounded(point)), test.allowance(point)
    above, below = values - test.program.lower > allowed, test.program.upper - values > allowed
    pairs = []
    for i, partner, level in linear.pairs:
        pull, noise = values[n + partner] - level, allowed[n + partner]
        if (pull > noise and above[n + i]) or (pull < -noise and below[n + i]):
            pairs.append(problem.rows.names[i])
    sets = []
    for each in problem.sets:
        members = enumerate(each.members)
        nonzero = [place for place, j in members if j is not None and abs(point[j]) > allowed[j]]
        if not any(all(place in window for place in nonzero) for window in each.windows()):
            sets.append(each.name)
    kinds = (("complementarity condition", pairs), ("special ordered set", sets))
    return [f"The point breaks the {kind} {listing(names)}." for kind, names in kinds if names]


def linearised(problem: Problem, point: Floats) -> Problem:
    return tangent(problem, point) if problem.expressions else problem


def with_conditions(problem: Problem, check: Check) -> Check:
    """The check has not tried the leader's pairs and sets on other responses than the point's."""
    if not check.coupling_safe or (check.unique_response and check.unique_duals is not False):
        return check
    varies = problem.columns.owner != LEADER
    varies[problem.duals.columns] = True
    rows = [i for pair in problem.pairs for i in pair[:2] if problem.rows.owner[i] == LEADER]
    members = [j for each in problem.sets if each.owner == LEADER for j in each.columns]
    used = np.append(problem.rows.matrix[rows].indices, members).astype(int)
    return replace(check, coupling_safe=None) if varies[used].any() else check
