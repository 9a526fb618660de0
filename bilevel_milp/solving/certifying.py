"""A solve with a certificate: the method finds the point, and a second search proves it exactly.

The result then holds the certificate's point and bound, so that the two say the same.
"""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from bilevel_milp.engine import Context
from bilevel_milp.errors import OptionError, UnsupportedError, listing
from bilevel_milp.features import Feature, described, features
from bilevel_milp.methods import Method, Outcome
from bilevel_milp.problem import LEADER, Problem, own_hessian, own_part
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
    if (of_leader := rows.owner[problem.duals.rows] == LEADER).any():
        return f"a Dual of the leader's row ({listing(np.take(names, problem.duals.columns[of_leader]))})"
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

        with writing(self._path) as writer:
            prover = Prover(forms.stated, writer, context)
            with context.allowing(context.seconds_left() / 2):
                method, outcome = run_method(forms, method, context, pessimistic=False)
            known = [
                outcome.checked.point if outcome.checked else None,
                *context.points,
                context.start,
            ]
            width = len(forms.stated.columns)
            points = [p[:width] for p in known if p is not None and np.isfinite(p[:width]).all()]
            found = Found(points, context.objective, context.bound)
            self._was_settled, self._found = context.is_settled, found
            context.start_over()
            reserve_for_check(forms.stated, context)
            self._proof = proof = prover.prove(found)

        gaps = context.settings.rel_gap, context.settings.abs_gap
        self._status, self._sign = (
            status_of(proof.objective, proof.bound, gaps),
            forms.stated.leader.sign,
        )
        if self._status == Status.UNKNOWN and points and math.isfinite(found.objective):
            context.offer(points[0], forms.stated.leader.at(points[0]))
        termination = proof.termination
        if (
            self._status in (Status.FEASIBLE, Status.UNKNOWN)
            and termination is Termination.COMPLETED
        ):
            termination = outcome.termination
        return method, replace(
            outcome, termination=termination, note="", checked=None, rejection=""
        )

    def remarks(self, result: Result) -> str:
        """Where the file is, and whatever sets it apart from the result or from the method's."""
        proof, found, status = self._proof, self._found, self._status
        sentences = [f"The certificate is in '{self._path}'."]
        if status != result.status:
            sentences.append(f'It proves the status "{status}", in exact arithmetic.')
        elif status != status_of(proof.objective, proof.bound, DEFAULT_GAPS) == Status.FEASIBLE:
            sentences.append('verify calls it "optimal" only if it is given the same gaps.')
        return " ".join(sentences)
