"""The single-level form of a nonlinear problem, in the block that a linear one gets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from bilevel_milp.errors import ModelError, UnsupportedError, listing
from bilevel_milp.methods.bigm import BigM
from bilevel_milp.methods.sos1 import SOS1
from bilevel_milp.modeling.to_pyomo import add_variables, bounded
from bilevel_milp.nonlinear.conditions import Side, conditions
from bilevel_milp.nonlinear.functions import PYOMO, is_number
from bilevel_milp.nonlinear.premises import premises
from bilevel_milp.nonlinear.problem import NonlinearProblem
from bilevel_milp.reformulation.given import name_and_holders


def kkt_block(
    problem: NonlinearProblem, variables: list[Any], method: BigM | SOS1, assume_convex: bool
) -> tuple[Any, str]:
    """The block, over the model's `variables`, and what its exactness rests on."""
    doubt, (system, sides) = premises(problem, assume_convex).caveat(), conditions(problem)
    block, z = pyo.Block(concrete=True), list(variables)
    pairs = [side for side in sides if not side.is_equality]
    names = [side.name for side in pairs]
    for name, index in (("multiplier", [side.name for side in sides]), ("slack", names)):
        new = slice(len(z), len(z) + len(index))
        z += add_variables(
            block, name, index, system.lower[new], system.upper[new], system.integer[new]
        )
    for kind in dict.fromkeys(row.kind for row in system.rows if row.kind):
        rows = [row for row in system.rows if row.kind == kind]
        block.add_component(kind, constraint := pyo.Constraint([row.name for row in rows]))
        for row in rows:
            body = row.function.over(z, PYOMO)
            body = pyo.quicksum([body, 0 * z[0]]) if is_number(body) else body
            constraint[row.name] = bounded(row.lower, body, row.upper)

    if isinstance(method, SOS1):
        if pairs:
            members = {n: [block.slack[n], block.multiplier[n]] for n in names}
            block.complementarity = pyo.SOSConstraint(names, rule=lambda _, n: members[n], sos=1)
        return block, doubt
    primal, dual = (
        _constants(problem, pairs, own, method.m) for own in (method.primal, method.dual)
    )
    block.tight = pyo.Var(names, within=pyo.Binary)
    block.primal_limit, block.dual_limit = pyo.Constraint(names), pyo.Constraint(names)
    for name, most_slack, most_multiplier in zip(names, primal, dual, strict=True):
        block.primal_limit[name] = block.slack[name] <= most_slack * (1 - block.tight[name])
        block.dual_limit[name] = block.multiplier[name] <= most_multiplier * block.tight[name]
    return block, f"The big-M constants are as given, and may cut off the optimum. {doubt}".strip()


def _constants(
    problem: NonlinearProblem, pairs: list[Side], given: Any, default: float | None
) -> list[float]:
    """A key is the name of a pair, or of a row or variable, or of the component that holds it."""
    sources = (*problem.outline.columns.names, *problem.outline.rows.names)
    if not isinstance(given, Mapping):
        given, default = {}, default if given is None else given
    constants, unused = [], set(given)
    for side in pairs:
        keys = [key for key in (side.name, *name_and_holders(sources[side.entry])) if key in given]
        unused -= set(keys)
        if (constant := given[keys[0]] if keys else default) is None:
            raise UnsupportedError(
                f"Big-M constants cannot be derived for a model with {problem.term}, and "
                f"'{side.name}' has none. Give them, as in BigM(1000), or use 'sos1'."
            )
        constants.append(constant)
    if unused:
        raise ModelError(
            f"BigM has a constant for {listing(sorted(unused))}, which is no inequality or bound "
            "of the follower. Take it out, or correct its name."
        )
    return constants
