"""The one place where a status is decided: from a method's points and bound to a `Result`."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, settled
from bilevel_milp.checks.point import Checked, check_point, claim, guarantees, with_worst_response
from bilevel_milp.engine import Context, Scaling, Settings
from bilevel_milp.engine.verify.costs import too_small, unseen_costs
from bilevel_milp.expressions.taylor import tangent
from bilevel_milp.features import beyond
from bilevel_milp.methods import Outcome
from bilevel_milp.presolve.pessimistic import ACCEPTS
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.relaxation import relaxation, relaxed_scaling
from bilevel_milp.reformulation.single_level import rewritten
from bilevel_milp.result import Result, Status, Termination, relative_gap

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
    problem: Problem, label: str, outcome: Outcome, context: Context, pessimistic: bool
) -> Result:
    """The result for the best point that passes the check."""
    best, rejection = outcome.checked, outcome.rejection
    if best is None and context.points:
        best, rejection = _best_checked(problem, context, pessimistic)
    bound = min(context.bound, context.objective)
    if best and problem.expressions:  # The tangent has the same values and slacks at the point.
        problem = tangent(problem, best.point)
    elif best and context.bound > -math.inf and (names := _overlooked(problem, best, context)):
        termination, note = Termination.NUMERICAL_TROUBLE, too_small(names)
        bound, outcome = -math.inf, replace(outcome, termination=termination, note=note)
    warning = _warning(problem, best) if best and not (pessimistic or outcome.checked) else ""

    objective = math.inf if best is None else problem.leader.at(best.point)
    if context.objective == -math.inf and not rejection:
        objective, best = -math.inf, None
    terms = 0.0 if best is None else problem.leader.terms(best.point)
    status, bound = claim(objective, bound, terms, context.settings)

    termination = outcome.termination
    sentences = [(_PESSIMISTIC_CLAIMS if pessimistic else _CLAIMS)[status]]
    if status in (Status.FEASIBLE, Status.UNKNOWN):
        if rejection and termination is Termination.COMPLETED:
            termination = context.reason() if context.must_stop() else Termination.NUMERICAL_TROUBLE
        sentences += [_REASONS.get(termination, ""), rejection]
    sentences += [*context.notes, outcome.note, best.check.message if best else "", warning]

    leader = problem.leader
    point = best.point if best else np.full(len(problem.columns), np.nan)
    followers = pd.Index([follower.name for follower in problem.followers], name="name")
    responses = [f.stated(f.at(point)) if best else np.nan for f in problem.followers]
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
        seconds=context.seconds(),
    )


def _best_checked(
    problem: Problem, context: Context, pessimistic: bool
) -> tuple[Checked | None, str]:
    """The best point that passes the check, and why a better one did not."""
    rejection, overtime, columns = "", context.overtime(_CHECK_OVERTIME), problem.columns
    for found in context.points:
        if np.isfinite(found[: len(columns)]).sum() < len(columns):
            rejection = rejection or "A point did not have a finite value for each variable."
            continue
        point = settled(found[: len(columns)], columns.lower, columns.upper, columns.integer)
        if pessimistic:
            point = with_worst_response(problem, point, overtime)
        checked = check_point(problem, point, overtime)
        guaranteed = not pessimistic or guarantees(problem, point, checked.check)
        if checked.check.feasible and guaranteed:
            return checked, rejection
        rejection = rejection or f"A point did not pass the check ({checked.check.message})"
    return None, rejection


def _warning(problem: Problem, best: Checked) -> str:
    """What to say of an optimistic point that relies on the follower's goodwill."""
    check = best.check
    decided = check.worst_case is not None and check.coupling_safe is not None
    if not decided or guarantees(problem, best.point, check):
        return ""
    text = "The objective is therefore not guaranteed"
    if check.worst_case in (math.inf, -math.inf):
        return f"{text}. Bound or price the variables that the follower is indifferent to."
    if beyond(problem, ACCEPTS):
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


def _overlooked(problem: Problem, best: Checked, context: Context) -> list[str]:
    """The variables whose scaled costs were lost in the LPs' tolerances, if they could matter."""
    if isinstance(program := rewritten(problem), str):  # SCIP has solved it, and no LP of ours.
        return []
    scaling = relaxed_scaling(problem) if program is None else Scaling.of(program)
    allowed = context.settings.allowed_gap(problem.leader.at(best.point))
    lost = unseen_costs(program or relaxation(problem), scaling, best.point, allowed)
    return [problem.columns.names[j] if j < len(best.point) else "a multiplier" for j in lost]
