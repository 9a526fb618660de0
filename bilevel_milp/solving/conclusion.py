"""The one place where a status is decided: from a method's points and bound to a `Result`."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, settled
from bilevel_milp.checks.logic import linearised, with_indicators_decided
from bilevel_milp.checks.point import Checked, claim, guarantees
from bilevel_milp.engine import Context, Settings
from bilevel_milp.engine.verify.costs import too_small
from bilevel_milp.methods import Outcome
from bilevel_milp.problem import LEADER, Problem, optimising_followers
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.result import Result, Status, Termination, relative_gap
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.refusals import beyond_pessimistic
from bilevel_milp.versions import versions

_CHECK_OVERTIME = 0.7  # Seconds past the time limit, which is kept to within one.

_CLAIMS = {
    Status.OPTIMAL: "Proved optimal.",
    Status.FEASIBLE: "The point is bilevel feasible, but not proved optimal.",
    Status.INFEASIBLE: "Proved infeasible: no decision of the leader has an optimal response of "
    "the follower that satisfies all constraints.",
    Status.UNBOUNDED: "Proved unbounded: the leader's objective improves without limit along a "
    "ray of bilevel feasible points.",
    Status.UNKNOWN: "No bilevel feasible point was found, and none is ruled out.",
}

_PESSIMISTIC_CLAIMS = _CLAIMS | {
    Status.OPTIMAL: "Proved optimal against the follower's worst optimal response.",
    Status.FEASIBLE: "The objective is guaranteed, but not proved to be the best guarantee.",
    Status.INFEASIBLE: "Proved infeasible: no decision of the leader has a finite worst case and "
    "satisfies all constraints for every optimal response of the follower.",
    Status.UNBOUNDED: "Proved unbounded: the leader's worst case improves without limit.",
    Status.UNKNOWN: "No decision with a guarantee was found, and none is ruled out.",
}

_REASONS = {
    Termination.TIME_LIMIT: "The time limit was reached.",
    Termination.SOLVER_LIMIT: "A limit of the solver was reached.",
    Termination.INTERRUPTED: "The solve was interrupted.",
    Termination.NUMERICAL_TROUBLE: "There was numerical trouble: look for coefficients or bounds "
    "of very different sizes.",
}


def conclude(
    forms: Forms,
    label: str,
    outcome: Outcome,
    context: Context,
    pessimistic: bool,
    start: Checked | None = None,
    saved: Checked | None = None,
) -> Result:
    """The result for the best point that passes the check, which may be the `start`, or one that
    was `saved` in a checkpoint."""
    problem, best, rejection = forms.stated, outcome.checked, outcome.rejection
    known = [each for each in (saved, start) if each]
    points = [p for p in context.points if not any(np.array_equal(p, k.point) for k in known)]
    if best is None and points:
        overtime = context.overtime(_CHECK_OVERTIME)
        if outcome.epsilon:
            overtime = overtime.child(epsilon=outcome.epsilon)
        best, why = best_checked(forms, points, overtime, pessimistic)
        rejection = why or rejection
    for each in known:
        if not best or value_of(problem, each.point) < value_of(problem, best.point):
            best = each
    if start and best is start:
        context.notes.append("The point is that of the start.")
    bound = min(context.bound, context.objective)
    if best:
        problem = flattened(problem, best.point)
    is_warned = best and not (pessimistic or forms.solved.expressions or outcome.checked)
    warning = _warning(problem, best, forms) if best and is_warned else ""

    objective = math.inf if best is None else problem.leader.at(best.point)
    if context.objective == -math.inf and not rejection:
        objective, best = -math.inf, None
    terms = 0.0 if best is None else problem.leader.terms(best.point)
    if forms.solved.leader.hessian is not None and 0 < bound - objective <= tolerances.PRICED:
        bound = objective  # Linearised products are a difference of large terms, even at zero.
    status, bound = claim(objective, bound, terms, context.settings)
    if status is Status.OPTIMAL and best and best.check._relies_on_epsilon:
        status = Status.FEASIBLE

    termination = outcome.termination
    sentences = [(_PESSIMISTIC_CLAIMS if pessimistic else _CLAIMS)[status]]
    if status in (Status.FEASIBLE, Status.UNKNOWN):
        if rejection and termination is Termination.COMPLETED:
            termination = context.reason() if context.must_stop() else Termination.NUMERICAL_TROUBLE
        sentences += [_REASONS.get(termination, ""), rejection]
        if termination is Termination.NUMERICAL_TROUBLE and not forms.solved.expressions:
            sentences.append(too_small(relaxation(forms.solved), forms.stated.columns.names))
    sentences += [
        *context.notes,
        forms.in_stated_terms(outcome.note),
        best.check.message if best else "",
        warning,
    ]

    leader = problem.leader
    point = best.point if best else np.full(len(problem.columns), np.nan)
    players = list(optimising_followers(problem).values())
    followers = pd.Index([follower.name for follower in players], name="name")
    responses = [f.stated(f.at(point)) if best else np.nan for f in players]
    return Result(
        status=status,
        termination=termination,
        message=" ".join(filter(None, sentences)),
        objective=leader.stated(objective) if best else None,
        bound=leader.stated(bound),
        gap=_gap(objective, bound, context.settings) if best else None,
        method=label,
        response="pessimistic" if pessimistic else "optimistic",
        nodes=context.nodes,
        binaries=outcome.binaries,
        sos_sets=outcome.sos_sets,
        check=best.check if best else None,
        variables=_table(problem, problem.columns.names, problem.columns.owner, value=point),
        constraints=_constraints(problem, best),
        follower_objectives=pd.Series(responses, followers, dtype=float, name="objective"),
        history=_history(context, objective, bound, leader.sign),
        big_m=outcome.big_m,
        versions=versions(),
        epsilon=outcome.epsilon,
        seconds=context.seconds(),
    )


def flattened(problem: Problem, point: Floats) -> Problem:
    """A linear or quadratic problem with the same values and slacks at the point."""
    return linearised(with_indicators_decided(problem, point), point)


def value_of(problem: Problem, point: Floats) -> float:
    """The leader's minimised objective."""
    return (problem.expressions.leader if problem.expressions else problem.leader).at(point)


def best_checked(
    forms: Forms, points: Iterable[Floats], context: Context, pessimistic: bool
) -> tuple[Checked | None, str]:
    """The first point that passes the check, and why an earlier one did not."""
    rejection, columns = "", forms.stated.columns
    for found in points:
        if np.isfinite(found[: len(columns)]).sum() < len(columns):
            rejection = rejection or "A point did not have a finite value for each variable."
            continue
        point = settled(found[: len(columns)], columns.lower, columns.upper, columns.integer)
        checked = forms.check(point, context, pessimistic)
        point = checked.point
        guaranteed = not pessimistic or guarantees(
            flattened(forms.stated, point), point, checked.check
        )
        if checked.check.feasible and guaranteed:
            return checked, rejection
        rejection = rejection or f"A point did not pass the check ({checked.check.message})"
    return None, rejection


def _warning(problem: Problem, best: Checked, forms: Forms) -> str:
    """What to say of an optimistic point that relies on the follower's goodwill."""
    check = best.check
    decided = check.worst_case is not None and check.coupling_safe is not None
    if not decided or guarantees(problem, best.point, check):
        return ""
    text = "The objective is therefore not guaranteed"
    if check.worst_case in (math.inf, -math.inf):
        return f"{text}. Bound or price the variables that the follower is indifferent to."
    if beyond_pessimistic(forms.with_linear_rows, len(forms.checked.rows)):
        return f"{text}."
    return f'{text}: response="pessimistic" finds the decision with the best worst case.'


def _gap(objective: float, bound: float, settings: Settings) -> float:
    """Near an objective of zero a relative gap says nothing, and `abs_gap` decides."""
    gap = relative_gap(objective, bound)
    return 0.0 if gap > settings.rel_gap and objective - bound <= settings.abs_gap else gap


def _table(problem: Problem, names: tuple[str, ...], owner: Ints, **data: Floats) -> pd.DataFrame:
    levels = np.array([problem.level(k) for k in range(LEADER, len(problem.followers))], object)
    return pd.DataFrame({"level": levels[owner - LEADER], **data}, pd.Index(names, name="name"))


def _constraints(problem: Problem, best: Checked | None) -> pd.DataFrame:
    rows = problem.rows
    slack = dual = np.full(len(rows), np.nan)
    if best is not None:
        activity = rows.matrix @ best.point
        slack = np.minimum(activity - rows.lower, rows.upper - activity)
        rounding = tolerances.LAST_DIGITS * (abs(rows.matrix) @ np.abs(best.point))
        slack[np.abs(slack) <= rounding] = 0.0
        dual = best.duals * problem.row_signs()
    return _table(problem, rows.names, rows.owner, slack=slack, dual=dual + 0.0)


def _history(context: Context, objective: float, bound: float, sign: float) -> pd.DataFrame:
    """An objective is NaN until there is a point, and where the check rejected the point."""
    steps = np.array([*context.history, (context.seconds(), objective, bound)])
    found = steps[:, 1]
    rejected = (
        found < objective - tolerances.CHECK * abs(objective) if math.isfinite(objective) else True
    )
    steps[:, 1] = np.where(np.isinf(found) | rejected, np.nan, np.maximum(found, objective))
    steps[:, 2] = np.minimum(steps[:, 2], bound)
    return pd.DataFrame(steps * [1, sign, sign] + 0.0, columns=["seconds", "objective", "bound"])
