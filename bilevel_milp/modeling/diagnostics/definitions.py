"""Tell a follower's equality that defines a total from one that imposes the leader's decision.

`total == sum(flow)` and `sum(output) == demand` have one form. The first is taken for a definition
because `total` has no limit of its own, and the follower has a reason to act without the row.
"""

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.modeling.diagnostics.incidence import Incidence
from bilevel_milp.problem import LEADER


def defining_entries(incidence: Incidence) -> Mask:
    """The entries of the matrix at which a follower's equality defines a leader's variable."""
    problem, rows = incidence.problem, incidence.rows
    own = incidence.own(rows)
    equality = (problem.rows.lower == problem.rows.upper)[rows.group]
    linking = equality & incidence.leads[rows.column] & rows.beside(own)
    if not linking.any():
        return linking
    found = (
        linking & (np.bincount(rows.column[linking], minlength=incidence.size) == 1)[rows.column]
    )
    found &= np.isfinite(rows.weight) & incidence.definable[rows.column]
    found &= ~np.isin(rows.group, problem.duals.rows)  # A row with a price is a balance.
    # `y == x` and `y == 2 * x` define the follower's variable.
    found &= (rows.tally(own) > 1) | ~rows.beside(own & (np.abs(rows.weight) == 1))
    # So does `inflow + x == load`, if the leader's rows say what `x` may be.
    restricted = incidence.columns(rows.column[rows.owner == LEADER])
    found &= (problem.rows.upper[rows.group] == 0) | ~restricted[rows.column]
    if found.any():
        found &= ~_set_by_the_leader(incidence, equality)[rows.column]
        found &= _bounds_are_implied(incidence, found)
        found &= rows.tally(found) == 1
    if found.any():
        found &= _acts_without(incidence, rows.beside(found))[rows.owner]
    return found


def _set_by_the_leader(incidence: Incidence, equality: Mask) -> Mask:
    """The columns in a leader's equality, unless that defines an objective variable."""
    problem, rows = incidence.problem, incidence.rows
    once = np.bincount(rows.column, minlength=incidence.size) == 1
    objective = once & incidence.leads & (problem.leader.cost != 0)
    objective &= np.isinf(problem.columns.upper)
    setting = equality & (rows.owner == LEADER) & ~rows.beside(objective[rows.column])
    return incidence.columns(rows.column[setting])


def _others_range(incidence: Incidence, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """For each entry, the least and the greatest sum of the rest of its row within the bounds."""
    rows, sums = incidence.rows, []
    with np.errstate(invalid="ignore"):
        ends = rows.weight * lower[rows.column], rows.weight * upper[rows.column]
    for part, far in ((np.minimum(*ends), -np.inf), (np.maximum(*ends), np.inf)):
        endless = ~np.isfinite(part)
        part = np.where(endless, 0.0, part)
        rest = np.bincount(rows.group, part)[rows.group] - part
        sums.append(np.where(rows.tally(endless) > endless, far, rest))
    return sums[0], sums[1]


def _allowed(incidence: Incidence, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """For each entry, the range that its row leaves its variable."""
    rows, sides = incidence.rows, incidence.problem.rows
    least, most = _others_range(incidence, lower, upper)
    with np.errstate(invalid="ignore", divide="ignore"):
        one = (sides.lower[rows.group] - most) / rows.weight
        other = (sides.upper[rows.group] - least) / rows.weight
    return np.minimum(one, other), np.maximum(one, other)


def _bounds_are_implied(incidence: Incidence, candidates: Mask) -> Mask:
    """The entries whose variable's bounds follow from the follower's other rows and bounds."""
    rows, columns = incidence.rows, incidence.problem.columns
    lower, upper = columns.lower.copy(), columns.upper.copy()
    least, most = _allowed(incidence, lower, upper)
    limits = incidence.own(rows) & ~rows.beside(candidates)
    np.fmax.at(lower, rows.column[limits], least[limits])
    np.fmin.at(upper, rows.column[limits], most[limits])
    least, most = _allowed(incidence, lower, upper)
    low, high, far = columns.lower[rows.column], columns.upper[rows.column], tolerances.FAR_BOUND
    nonlinear = rows.beside(np.isnan(rows.weight))  # Its range is not known, so a sign is allowed.
    below = (low <= -far) | (low <= least + tolerances.ZERO) | (nonlinear & (low <= 0))
    return below & ((high >= far) | (high >= most - tolerances.ZERO))


def _acts_without(incidence: Incidence, dropped: Mask) -> Mask:
    """The followers that a gain or a requirement moves from zero without the dropped entries."""
    problem, rows, terms = incidence.problem, incidence.rows, incidence.terms
    acts = np.zeros(len(problem.followers), dtype=bool)
    acts[terms.owner[(terms.weight < 0) & incidence.own(terms)]] = True

    columns, own = problem.columns, incidence.own(rows)
    rest = np.clip(0.0, columns.lower, columns.upper)
    lower, upper = (np.where(incidence.leads, s, rest) for s in (columns.lower, columns.upper))
    least, most = _others_range(incidence, lower, upper)
    itself = rows.weight * rest[rows.column]
    short = least + itself < problem.rows.lower[rows.group] - tolerances.ZERO
    over = most + itself > problem.rows.upper[rows.group] + tolerances.ZERO
    # Only a row that a larger value would satisfy is a requirement. The others are capacities.
    required = np.where(rows.weight > 0, short, over)
    acts[rows.owner[own & ~dropped & required]] = True
    return acts
