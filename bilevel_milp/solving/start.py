"""A warm start: complete the given decision to a point, and check it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import Checked
from bilevel_milp.engine import Context
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.solving.conclusion import best_checked, value_of
from bilevel_milp.solving.decision import chosen, outside_domain, seen, with_decision
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.given import given_values
from bilevel_milp.solving.registry import Auto
from bilevel_milp.solving.running import run_method

# Seconds that the completion may take whatever the time limit, so that no start is lost to it.
# Part of a decision gets fewer, as completing it can be as hard as the problem itself.
_WHOLE, _PART = 60.0, 5.0


@dataclass(frozen=True)
class Hint:
    """A start that the user did not give, as in a sweep. It keeps the time limit, and is silent."""

    given: Any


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

    with context.allowing(max(grace, context.seconds_left() / 2)):
        points, why = _completed(forms, decision, context, pessimistic)
    overtime = context.overtime(max(grace, 0.5))
    checked, rejection = best_checked(forms, points, overtime, pessimistic)
    if np.isfinite(values).all() and _may_be_better(forms, values, checked, context):
        checked = best_checked(forms, [values], overtime, pessimistic)[0] or checked
    if checked is None:
        return Started(None, () if is_hint else (f"The start was not used. {rejection or why}",))
    context.start = checked.point
    return Started(checked)


def _may_be_better(forms: Forms, point: Floats, checked: Checked | None, context: Context) -> bool:
    """A whole point stands by itself where its completion failed, or ended at a limit."""
    if checked is None:
        return True
    value = value_of(forms.stated, checked.point)
    with np.errstate(all="ignore"):
        return value_of(forms.stated, point) < value - context.settings.allowed_gap(value)


def _completed(
    forms: Forms, decision: Floats, context: Context, pessimistic: bool
) -> tuple[list[Floats], str]:
    """The best points that have the decision, and what to say if there is none."""
    if np.isnan(decision).all():
        return [], "It has no value for any of the leader's variables. Set those values."
    if fault := outside_domain(forms.stated, decision):
        return [], fault
    inner = context.child(solver_options={}, tee=False, rel_gap=min(context.settings.rel_gap, 1e-6))
    try:
        fixed = Forms(with_decision(forms.stated, decision), inner)
        run_method(fixed, Auto(), inner, pessimistic, at_decision=True)
    except UnsupportedError as error:
        return [], str(error)
    if inner.bound == math.inf:
        return [], (
            "No bilevel feasible point has its decision: a constraint of the leader is broken, or "
            "a follower has no optimal response. Give another decision."
        )
    return list(inner.points), "No bilevel feasible point with its decision was found in time."
