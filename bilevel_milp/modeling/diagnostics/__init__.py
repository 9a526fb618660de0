"""Warnings: signs that a model states another problem than its author meant.

Each rule is one file. It looks at the `Problem`'s arrays first, and walks the model's expressions
only to confirm what it has found there.
"""

from typing import Any

from bilevel_milp.modeling.diagnostics.incidence import Incidence
from bilevel_milp.modeling.diagnostics.ownership import misplaced_variables
from bilevel_milp.modeling.diagnostics.params import replaced_params
from bilevel_milp.modeling.diagnostics.prices import prices_of_the_wrong_sign
from bilevel_milp.modeling.diagnostics.unused import idle_variables
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.problem import Problem


def model_warnings(model: Any, binding: Binding) -> tuple[str, ...]:
    """What can be said before a solve. A `Problem` has no declarations that could be slips."""
    if isinstance(model, Problem):
        return ()
    incidence = Incidence(binding.problem)
    return (
        *misplaced_variables(binding, incidence),
        *idle_variables(model, binding, incidence),
        *prices_of_the_wrong_sign(binding, incidence),
        *replaced_params(model),
    )
