"""Which status a checked point and a bound allow."""

from __future__ import annotations

import math

from bilevel_milp import tolerances
from bilevel_milp.engine.settings import Settings
from bilevel_milp.result import Status


def claim(objective: float, bound: float, terms: float, settings: Settings) -> tuple[Status, float]:
    """The status and bound for a checked, minimised `objective` whose terms add up to `terms`."""
    if objective == -math.inf:
        return Status.UNBOUNDED, objective
    if objective == math.inf:
        return Status.INFEASIBLE if bound == math.inf else Status.UNKNOWN, bound
    noise = tolerances.ROUNDING * max(terms, abs(objective))
    if abs(objective - bound) <= noise:
        return Status.OPTIMAL, objective
    if bound - objective > settings.allowed_gap(objective) + tolerances.CHECK * terms + noise:
        return Status.FEASIBLE, -math.inf  # The point refutes the bound.
    closed = objective - bound <= settings.allowed_gap(objective) + noise
    return Status.OPTIMAL if closed else Status.FEASIBLE, min(bound, objective)
