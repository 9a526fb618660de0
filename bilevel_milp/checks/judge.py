"""Put the check together: feasibility, optimality of the response, and what ties could cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bilevel_milp.checks.feasibility import Gauge
from bilevel_milp.checks.integer import IntegerResponses
from bilevel_milp.checks.responses import Responses, UndecidedError
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.errors import listing
from bilevel_milp.problem import LEADER, Floats, Problem
from bilevel_milp.reformulation.relaxation import entry_names, own_costs, relaxation
from bilevel_milp.result import Check

AnyResponses = Responses | IntegerResponses


def judge(problem: Problem, point: Floats, monitor: Monitor) -> tuple[Check, Floats]:
    """The verdict, and each row's multiplier in its follower's minimised problem (else NaN)."""
    gauge = Gauge(relaxation(problem))
    faults = gauge.faults(point, entry_names(problem))
    integer = problem.columns.integer[problem.columns.owner != LEADER].any()
    responses = (IntegerResponses if integer else Responses)(problem, gauge, point, monitor)
    duals = np.full(len(problem.rows), np.nan)
    if responses.verdict is not Verdict.OPTIMAL:
        return _without_response(responses.verdict, faults), duals
    np.copyto(duals, responses.duals[len(point) :], where=problem.rows.owner != LEADER)

    losses = own_costs(problem) * (point - responses.optimum)
    gains = np.bincount(problem.columns.owner - LEADER, losses, len(problem.followers) + 1)[1:]
    gap = max(float(gains.max()), 0.0)
    if not responses.includes_point():
        name = problem.followers[gains.argmax()].name
        faults.append(f"The response is not optimal: '{name}' can gain {gap:.6g} by moving.")

    found: dict[str, Any] = {}
    with suppress(UndecidedError):  # Keeps what was found until then.
        for field, value in _ties(
            problem, gauge, responses, responses.optimum if faults else point
        ):
            found[field] = value
    message = " ".join([*faults, _describe(problem, point, responses, found)])
    return Check(feasible=not faults, follower_gap=gap, message=message, **found), duals


def _without_response(verdict: Verdict, faults: list[str]) -> Check:
    if verdict is Verdict.UNBOUNDED:
        why = "The follower's problem is unbounded at this decision, so no response is optimal."
        return Check(feasible=False, follower_gap=math.inf, message=" ".join([*faults, why]))
    if verdict is Verdict.INFEASIBLE and faults:
        why = "The follower has no feasible response to this decision."
    else:
        why = "The follower could not be re-solved, for lack of time or of numerical accuracy."
    return Check(feasible=False if faults else None, message=" ".join([*faults, why]))


def _ties(
    problem: Problem, gauge: Gauge, responses: AnyResponses, point: Floats
) -> Iterator[tuple[str, Any]]:
    """Fields of the check, as they become known. `point` holds an optimal response."""
    leader, n = problem.leader, len(point)
    second = responses.second()
    yield "unique_response", second is None
    safe = not gauge.broken(point)[n:][problem.rows.owner == LEADER].any()
    if second is None:
        yield "best_case", leader.stated(leader.at(point))
        yield "worst_case", leader.stated(leader.at(point))
        yield "coupling_safe", safe
        return

    other = second if responses.moved(second, point).any() else responses.optimum
    yield "alternative", _response(problem, other)
    worst = responses.lowest(-leader.cost)
    yield (
        "worst_case",
        leader.stated(math.inf if worst is None else max(map(leader.at, (worst, point)))),
    )
    if worst is not None and responses.moved(worst, point).any():
        yield "alternative", _response(problem, worst)
    best = responses.lowest(leader.cost)
    yield (
        "best_case",
        leader.stated(-math.inf if best is None else min(map(leader.at, (best, point)))),
    )
    yield "coupling_safe", safe and _coupling_safe(problem, gauge, responses)


def _coupling_safe(problem: Problem, gauge: Gauge, responses: AnyResponses) -> bool:
    """Push each of the leader's rows against its bounds, unless the face's box already fits."""
    rows, (lower, upper) = problem.rows, responses.box()
    allowance = gauge.allowance(responses.optimum)[len(lower) :]
    for sign, bound in ((1, rows.lower), (-1, -rows.upper)):
        matrix = sign * rows.matrix
        least = matrix.maximum(0) @ lower + matrix.minimum(0) @ upper
        for i in np.flatnonzero((rows.owner == LEADER) & (least < bound - allowance)):
            extreme = responses.lowest(matrix[[i]].toarray()[0])
            if extreme is None or gauge.broken(extreme)[len(lower) + i]:
                return False
    return True


def _response(problem: Problem, point: Floats) -> pd.Series:
    own = np.flatnonzero(problem.columns.owner != LEADER)
    names = pd.Index([problem.columns.names[j] for j in own], name="name")
    return pd.Series(point[own], index=names, name="value")


def _describe(
    problem: Problem, point: Floats, responses: AnyResponses, found: dict[str, Any]
) -> str:
    if "unique_response" not in found:
        return "Whether the follower's response is unique was not decided."
    if found["unique_response"]:
        return "The follower's optimal response is unique."
    other = point.copy()
    other[problem.columns.owner != LEADER] = found["alternative"].to_numpy()
    moved = listing(problem.columns.names[j] for j in np.flatnonzero(responses.moved(other, point)))
    text = f"The follower's optimal response is not unique: another differs in {moved}."
    if (worst := found.get("worst_case")) is not None:
        text += f" In the worst case the leader's objective is {worst:.10g}."
    if found.get("coupling_safe") is False:
        text += " Some optimal responses break the leader's constraints."
    return text
