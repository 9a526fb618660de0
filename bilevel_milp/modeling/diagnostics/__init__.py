"""Warnings: signs that a model states another problem than its author meant.

Each rule is one file. It looks at the `Problem`'s arrays first, and walks the model's expressions
only to confirm what it has found there.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bilevel_milp.modeling.diagnostics.incidence import Incidence
from bilevel_milp.modeling.diagnostics.ownership import misplaced_variables
from bilevel_milp.modeling.diagnostics.params import replaced_params
from bilevel_milp.modeling.diagnostics.prices import prices_of_the_wrong_sign
from bilevel_milp.modeling.diagnostics.unused import idle_variables
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.problem import Problem


def model_warnings(model: Any, binding: Binding, written_out: Problem) -> tuple[str, ...]:
    """What can be said before a solve.

    `written_out` has each follower's objective as an expression, where the model has a variable.
    """
    incidence = Incidence(binding.problem)
    return (
        *(tuple(misplaced_variables(binding, incidence)) or _in_definitions(binding, written_out)),
        *idle_variables(model, binding, incidence),
        *prices_of_the_wrong_sign(binding, incidence),
        *replaced_params(model),
    )


def _in_definitions(binding: Binding, written_out: Problem) -> Iterable[str]:
    if written_out is binding.problem:
        return ()
    return misplaced_variables(replace(binding, problem=written_out), Incidence(written_out))
