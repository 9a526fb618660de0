"""A solve with a certificate: the method finds the point, and a second search proves it exactly.

The result then holds the certificate's point and bound, so that the two say the same.
"""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Settings
from bilevel_milp.errors import OptionError, UnsupportedError, listing
from bilevel_milp.features import Feature, described, features
from bilevel_milp.methods import Method, Outcome
from bilevel_milp.problem import Problem, own_hessian, own_part
from bilevel_milp.replay.certificate import DEFAULT_GAPS, status_of
from bilevel_milp.result import Result, Status, Termination
from bilevel_milp.saving import require_writable
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.running import reserve_for_check, run_method

_BEYOND = (
    Feature.INTEGER_FOLLOWER,
    Feature.NONLINEAR,
    Feature.COMPLEMENTARITY,
    Feature.NESTED_FOLLOWERS,
)


def beyond_certificates(problem: Problem) -> str:
    """What no certificate covers in the problem, with its components; or "" if there is nothing."""
    names, rows = problem.columns.names, problem.rows
    if found := {key: text for key, text in features(problem).items() if key in _BEYOND}:
        return described(found)
    if choices := [rows.names[e.row] for e in problem.indicators] + [s.name for s in problem.sets]:
        return f"disjunctions or SOS sets ({listing(choices)})"
    first, second = own_part(problem, own_hessian(problem), problem.columns.owner).nonzero()
    if products := [f"{names[i]}*{names[j]}" for i, j in zip(first, second, strict=True) if i <= j]:
        return f"a follower that is not linear in its own variables ({listing(products)})"
    return ""


class Certifier:
    """Making one refuses what can be refused without the model."""

    def __init__(self, path: str | PathLike[str], response: str) -> None:
        if not isinstance(path, str | PathLike):
            raise OptionError(f"certificate must be the path of a file to write; it is {path!r}.")
        if response == "pessimistic":
            raise UnsupportedError(
                'A certificate cannot handle response="pessimistic". Use the optimistic response, '
                "or solve without `certificate`."
            )
        self._path = Path(path)
        require_writable(self._path)

    def require(self, problem: Problem) -> None:
        if what := beyond_certificates(problem):
            raise UnsupportedError(
                f"A certificate cannot handle {what}. It is for linear problems with continuous "
                "followers. State the model that way, or solve without `certificate`."
            )

    def run(self, forms: Forms, method: Method, context: Context) -> tuple[Method, Outcome]:
        """The method gets half of the time."""
        from bilevel_milp.proving.prover import Found, Prover  # Few solves need gmpy2.
        from bilevel_milp.proving.writer import writing

        stated, self._settings = forms.stated, context.settings
        with writing(self._path, stated) as writer:
            prover = Prover(stated, writer, context)
            with context.allowing(context.seconds_left() / 2):
                method, outcome = run_method(forms, method, context, pessimistic=False)
            points = _points(stated, outcome, context)
            found = Found(points, context.objective, context.bound)
            self._claim = _claim(stated, context) if context.is_settled else None
            context.start_over()
            reserve_for_check(stated, context)
            self._proof = proof = prover.prove(found)

        if self._status() == Status.UNKNOWN and points:  # It could not be made exact in time.
            context.offer(points[0], stated.leader.at(points[0]))
        plain = replace(outcome, note="", checked=None, rejection="")
        return method, replace(plain, termination=proof.termination)

    def remarks(self, result: Result) -> str:
        """Where the file is, and whatever sets it apart from the result or from the method's."""
        sentences, status = [f"The certificate is in '{self._path}'."], self._status()
        if status != result.status:
            sentences.append(f'In exact arithmetic its status is "{status}".')
        elif status != self._status(DEFAULT_GAPS):
            sentences.append(f'verify says "{status}" only if it is given the same gaps.')
        if self._claim is None or _agrees(self._claim, result, self._settings):
            return " ".join(sentences)
        word, value = self._claim
        claim = f'"{word}"' if value is None else f'"{word}" with the objective {value:.10g}'
        sentences.append(f"Without `certificate`, to the usual tolerances, the result is {claim}.")
        if result.termination is Termination.COMPLETED:
            sentences.append(
                "A certificate takes each number exactly, so look for data that fit only up to "
                "rounding, as 0.1 + 0.2 and 0.3 do, and round them."
            )
        return " ".join(sentences)

    def _status(self, gaps: tuple[float, float] | None = None) -> str:
        gaps = gaps or (self._settings.rel_gap, self._settings.abs_gap)
        return status_of(self._proof.objective, self._proof.bound, gaps)


class _Claim(NamedTuple):
    """What the method proved in floating point, in the model's own sense."""

    status: Status
    objective: float | None


def _claim(problem: Problem, context: Context) -> _Claim:
    if math.isfinite(value := context.objective):
        return _Claim(Status.OPTIMAL, problem.leader.stated(value))
    return _Claim(Status.INFEASIBLE if value > 0 else Status.UNBOUNDED, None)


def _agrees(claim: _Claim, result: Result, settings: Settings) -> bool:
    if claim.objective is None or result.objective is None:
        return claim.status is result.status
    size = abs(result.objective)
    allowed = 2 * settings.allowed_gap(size) + tolerances.CHECK * (1 + size)
    return claim.status is result.status and abs(claim.objective - result.objective) <= allowed


def _points(problem: Problem, outcome: Outcome, context: Context) -> list[Floats]:
    """Those that the method and the start gave, best first."""
    checked, width = outcome.checked.point if outcome.checked else None, len(problem.columns)
    given = (p[:width] for p in (checked, *context.points, context.start) if p is not None)
    return [point for point in given if np.isfinite(point).sum() == width]
