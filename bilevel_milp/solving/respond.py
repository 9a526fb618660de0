"""`respond`: the solve of a problem in which the leader's decision is fixed."""

import inspect
import math
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context
from bilevel_milp.errors import ModelError, OptionError, listing
from bilevel_milp.methods import Method, Outcome
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.problem import is_nested
from bilevel_milp.result import Result, Status, Termination
from bilevel_milp.solving.decision import chosen, outside_domain, seen
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.given import given_values
from bilevel_milp.solving.pipeline import Question, answer, solve
from bilevel_milp.solving.running import run_method
from bilevel_milp.solving.worst_case import run_worst_case

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("model", "start", "certificate", "checkpoint")
}
_NO_RESPONSE = " the follower has no optimal response that satisfies all constraints"
_NO_GUARANTEE = " it has no finite worst case, or an optimal response breaks a constraint"


def respond(model: Any, decision: Any = None, **options: Any) -> Result:
    """Solve the problem with the leader's decision fixed: "what if I bid this?".

    The leader's other variables stay free, and take their best values. The status and the bound
    are those of this decision alone. The point is loaded as by `solve`, and nothing stays fixed.

    Args:
        model: A Pyomo model with a `Follower`, or a `Problem`.
        decision: By default, the values in the model of the leader's variables that followers
            see. A `Result` gives its values of those. A mapping fixes just the variables that it
            names; an indexed Var or its name may map to one number, or to numbers by index.
        **options: Those of `solve`, except `start`, `certificate` and `checkpoint`. With
            `response="pessimistic"` the result holds the worst optimal response and multipliers.
    """
    for name in options.keys() - _DEFAULTS.keys():
        raise OptionError(f"There is no option {name!r}. respond takes {', '.join(_DEFAULTS)}.")
    return answer(_AtDecision(Reading(model), decision), **_DEFAULTS | options)


class _AtDecision(Question):
    def __init__(self, reading: Reading, decision: Any) -> None:
        super().__init__(reading)
        self._given, self._fault, self._left_free = decision, "", ""

    def forms(self, context: Context) -> Forms:
        problem, decision = self.reading.binding.problem, _decision(self.reading, self._given)
        self._fault = outside_domain(problem, decision)
        free = seen(problem) & np.isnan(decision)
        if names := listing(problem.columns.names[j] for j in np.flatnonzero(free)):
            self._left_free = f"The decision leaves {names} free."
        return Forms(problem, context, None if self._fault else decision)

    def run(
        self, forms: Forms, method: Method, context: Context, pessimistic: bool
    ) -> tuple[Method, Outcome]:
        if self._fault:
            context.prove(math.inf)
            return method, Outcome(Termination.COMPLETED)
        if pessimistic and (ended := run_worst_case(forms, method, context)):
            return ended
        return run_method(forms, method, context, pessimistic, at_decision=True)

    def message(self, result: Result) -> str:
        """Its first sentence must not claim anything of other decisions."""
        claim, _, rest = result.message.partition(". ")
        claim = claim.removesuffix(".")
        head, colon, reason = claim.partition(":")
        if result.status is Status.INFEASIBLE:
            reason = _NO_GUARANTEE if result.response == "pessimistic" else _NO_RESPONSE
        if self._fault:
            return f"{head} for this decision: {self._fault}"
        sentences = [f"{head} for this decision{colon}{reason}.", self._left_free, rest]
        is_explained = not is_nested(self.reading.binding.problem)
        if is_explained and result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            sentences.append(
                "Fix the decision's variables, and bilevel_milp.explain(model) says more."
            )
        return " ".join(filter(None, sentences))


def _decision(reading: Reading, given: Any) -> Floats:
    """For each column the value to fix it at, or NaN."""
    problem, given = reading.binding.problem, True if given is None else given
    values, links = given_values(given, reading, "decision"), seen(problem)

    def names(columns: Any) -> str:
        return listing(problem.columns.names[j] for j in np.flatnonzero(columns))

    if given is True or isinstance(given, Result) or not np.isnan(values).any():
        if (missing := links & ~np.isfinite(values)).any():
            raise ModelError(
                f"There is no value for {names(missing)}, which a follower sees. "
                "Set one, or pass `decision`, a mapping from name to value."
            )
        return np.where(links, values, np.nan)
    if (others := ~np.isnan(values) & ~chosen(problem)).any():
        raise OptionError(
            f"The leader does not choose {names(others)}. In `decision`, name only variables of "
            "the leader that are not Duals."
        )
    return values
