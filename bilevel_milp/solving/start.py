"""A warm start: complete the given decision to a point, and check it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import Checked
from bilevel_milp.engine import Context
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.problem import Problem
from bilevel_milp.result import Result
from bilevel_milp.solving.conclusion import best_checked, value_of
from bilevel_milp.solving.decision import chosen, outside_domain, seen
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.given import given_values
from bilevel_milp.solving.registry import Auto
from bilevel_milp.solving.running import run_method

# Seconds that the completion may take whatever the time limit, so that no start is lost to it.
# Part of a decision gets fewer, as completing it can be as hard as the problem itself.
_WHOLE, _PART = 60.0, 5.0
# Only a first point is worth that long. The best one gets these, with a point in hand and without.
_BETTER, _BEST = 1.0, 5.0
_ANY_GAP = 1e25


@dataclass(frozen=True)
class Hint:
    """A start that the user did not give, as in a sweep. It keeps the time limit, and is silent."""

    given: Result


class Started(NamedTuple):
    """The checked point, or else the warning that says why there is none."""

    checked: Checked | None = None
    warnings: tuple[str, ...] = ()


def begin(
    given: Any, reading: Reading, forms: Forms, context: Context, pessimistic: bool
) -> Started:
    """Give the start's point, if it has one, to the root context."""
    if given is None or given is False:
        return Started()
    is_hint, problem = isinstance(given, Hint), forms.stated
    values = given_values(given.given if is_hint else given, reading, "start")
    links = seen(problem)
    is_whole = bool(links.any()) and not np.isnan(values[links]).any()
    grace = 0.0 if is_hint else _WHOLE if is_whole else _PART
    decision = np.where(links if is_whole else chosen(problem), values, np.nan)

    def first_checked(points: Sequence[Floats]) -> tuple[Checked | None, str]:
        return best_checked(forms, points, context.overtime(max(grace, 0.5)), pessimistic)

    # A whole point that passes the check stands, though its decision may have a better completion.
    checked = first_checked([values])[0] if np.isfinite(values).all() and not is_hint else None
    is_best = checked and _is_best_response(problem, checked, decision)
    half = context.seconds_left() / 2
    if is_hint:  # It is worth no more time than the solve that it comes from took.
        seconds = min(max(given.given.seconds, 1.0), half)
    else:
        seconds = min(max(half, _BETTER if checked else _BEST), grace)
    with context.allowing(seconds):
        points, why = ([], "") if is_best else _completed(forms, decision, context, pessimistic)
        is_cut_short = context.must_stop() and seconds < grace
    if is_cut_short and not (points or checked):
        with context.allowing(grace):
            points, why = _completed(forms, decision, context, pessimistic, abs_gap=_ANY_GAP)
    value = value_of(problem, checked.point) if checked else math.inf
    cutoff = value - context.settings.allowed_gap(value) if checked else math.inf
    better, rejection = first_checked([p for p in points if value_of(problem, p) < cutoff])
    checked = better or checked
    if checked is None:
        return Started(None, () if is_hint else (f"The start was not used. {rejection or why}",))
    context.start = checked.point
    return Started(checked)


def _is_best_response(problem: Problem, checked: Checked, decision: Floats) -> bool:
    """Whether the leader has nothing else to choose, and no response is better for it."""
    best, value = checked.check.best_case, value_of(problem, checked.point)
    if best is None or (chosen(problem) & np.isnan(decision)).any():
        return False
    return problem.leader.sign * best >= value - tolerances.TIGHT * abs(value)


def _completed(
    forms: Forms, decision: Floats, context: Context, pessimistic: bool, **changes: float
) -> tuple[list[Floats], str]:
    """The best points that have the decision, and what to say if there is none."""
    if np.isnan(decision).all():
        return [], "It has no value for any of the leader's variables. Set those values."
    if fault := outside_domain(forms.stated, decision):
        return [], fault
    rel_gap = min(context.settings.rel_gap, 1e-6)
    inner = context.child(solver_options={}, tee=False, rel_gap=rel_gap, **changes)
    try:
        fixed = Forms(forms.stated, inner, decision)
        run_method(fixed, Auto(), inner, pessimistic, at_decision=True)
    except UnsupportedError as error:
        return [], str(error)
    if inner.bound == math.inf:
        return [], (
            "No bilevel feasible point has its decision: a constraint of the leader is broken, or "
            "a follower has no optimal response. Give another decision."
        )
    return [
        point[: len(decision)] for point in inner.points
    ], "No bilevel feasible point with its decision was found in time."
