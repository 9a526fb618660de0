"""The single-level problem as an ordinary Pyomo model."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from bilevel_milp.engine import Context, Settings
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.methods import SOS1, BigM, Method
from bilevel_milp.modeling.from_pyomo import Binding, bind
from bilevel_milp.modeling.kkt_block import linear_block, nonlinear_block
from bilevel_milp.modeling.table import require_plain
from bilevel_milp.modeling.to_pyomo import variables_of
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.assumptions import require_convex
from bilevel_milp.reformulation.encodings import BigMEncoding, SOS1Encoding
from bilevel_milp.reformulation.given import given_constants
from bilevel_milp.reformulation.nonlinear_kkt import NonlinearKKTConditions
from bilevel_milp.reformulation.single_level import beyond_highs, single_level
from bilevel_milp.solving.registry import method_for, resolve

logger = logging.getLogger("bilevel_milp")


def reformulate(
    model: Any, method: str | Method = "sos1", *, assume_convex: bool = False
) -> pyo.ConcreteModel:
    """A new single-level model: a copy, with the follower's objective replaced by a block `kkt`.

    The block is indexed by the names of the follower's rows and variables. It holds numbers, not
    Params, so reformulate again after changing one. `assume_convex` is as in `solve`.
    """
    if isinstance(model, Problem):
        copy = model.to_pyomo()
        objectives = [follower.objective for follower in copy.follower.values()]
        binding = Binding(model, variables_of(copy, model), copy.objective, objectives)
    else:
        require_plain(model)
        binding = bind(copy := model.clone())
    replace_followers(copy, binding, resolve(method), assume_convex)
    return copy


def replace_followers(model: Any, binding: Binding, method: Method, assume_convex: bool) -> None:
    """Reformulate in place. After an error the model is as it was."""
    if not isinstance(method, (BigM, SOS1)):
        raise OptionError(f"Method '{method.name}' is not a reformulation. Use 'sos1' or 'bigm'.")
    method = replace(method, solver="any")  # The user chooses the solver.
    context = Context(Settings(assume_convex=assume_convex))
    with borrowed_threads():
        if term := beyond_highs(binding.problem, context):
            doubt = require_convex(binding.problem, context).caveat()
            block = _nonlinear(binding, method, term, context)
            if isinstance(method, BigM):
                doubt = f"The big-M constants are as given, and may cut off the optimum. {doubt}"
        else:
            block, doubt = _linear(binding, method, context)
    if doubt:
        logger.warning(doubt.strip())

    model.add_component(unique_component_name(model, "kkt"), block)
    for objective in binding.follower_objectives:
        objective.deactivate()
    if block.component("objective") is not None:
        binding.leader_objective.deactivate()


def _linear(binding: Binding, method: BigM | SOS1, context: Context) -> tuple[Any, str]:
    """The block, and the doubt about its constants."""
    method_for(binding.problem, method, context)
    conditions, context = single_level(binding.problem, context)
    limits = method.limits(conditions, context) if isinstance(method, BigM) else None
    encode = BigMEncoding(limits.unscaled()) if limits else SOS1Encoding()
    block = linear_block(conditions, encode.apply(conditions, context), binding.variables)
    return block, limits.doubt() if limits else ""


def _nonlinear(binding: Binding, method: BigM | SOS1, term: str, context: Context) -> Any:
    system = NonlinearKKTConditions().apply(binding.problem, context).part
    if isinstance(method, SOS1):
        return nonlinear_block(system, None, binding.variables)
    constants = given_constants(system.pattern, method.primal, method.dual, method.m)
    if (missing := np.isnan(constants).any(axis=0)).any():
        raise UnsupportedError(
            f"Big-M constants cannot be derived for a model with {term}, and "
            f"'{system.pattern.pair_names()[missing.argmax()]}' has none. Give them, as in "
            "BigM(1000), or use 'sos1'."
        )
    return nonlinear_block(system, constants, binding.variables)
