"""The single-level problem as an ordinary Pyomo model."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.errors import OptionError
from bilevel_milp.methods.base import Method
from bilevel_milp.methods.bigm import BigM
from bilevel_milp.methods.sos1 import SOS1
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.modeling.table import require_plain
from bilevel_milp.modeling.to_pyomo import (
    add_variables,
    bounded,
    linear_expressions,
    stated_objective,
    variables_of,
)
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.encodings import Encoding, big_m_encoding, sos1_encoding
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.single_level import single_level
from bilevel_milp.solving.registry import method_for, resolve
from bilevel_milp.solving.routing import read_model, routed

if TYPE_CHECKING:
    from bilevel_milp.nonlinear.problem import NonlinearProblem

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
        problem: Problem | NonlinearProblem = model
    else:
        require_plain(model)
        problem, binding = read_model(copy := model.clone())
    replace_followers(copy, problem, binding, resolve(method), assume_convex)
    return copy


def replace_followers(
    model: Any,
    problem: Problem | NonlinearProblem,
    binding: Binding,
    method: Method,
    assume_convex: bool,
) -> None:
    """Reformulate in place. After an error the model is as it was."""
    if not isinstance(method, (BigM, SOS1)):
        raise OptionError(f"Method '{method.name}' is not a reformulation. Use 'sos1' or 'bigm'.")
    method = replace(method, solver="any")  # The user chooses the solver.
    if isinstance(problem := routed(problem, method), Problem):
        block = _linear_block(problem, binding.variables, method)
    else:
        from bilevel_milp.nonlinear.reformulate import kkt_block

        block, doubt = kkt_block(problem, binding.variables, method, assume_convex)
        if doubt:
            logger.warning(doubt)
    model.add_component(unique_component_name(model, "kkt"), block)
    for objective in binding.follower_objectives:
        objective.deactivate()
    if block.component("objective") is not None:
        binding.leader_objective.deactivate()


def _linear_block(problem: Problem, variables: list[Any], method: BigM | SOS1) -> Any:
    method_for(problem, method)
    conditions = single_level(problem)
    if isinstance(method, BigM):
        with borrowed_threads():
            limits = method.limits(conditions, Context())
        if doubt := limits.doubt():
            logger.warning(doubt)
        encoding = big_m_encoding(conditions.system, *limits.unscaled())
    else:
        encoding = sos1_encoding(conditions.system)
    return _block(conditions, encoding, variables)


def _block(conditions: KKT, encoding: Encoding, variables: list[Any]) -> Any:
    """The columns and rows that the encoding has beyond the problem's own."""
    block, program, problem = pyo.Block(concrete=True), encoding.program, conditions.problem
    pairs, z = conditions.pair_names(), list(variables)
    for name, index in (("multiplier", conditions.multiplier_names()), (encoding.column, pairs)):
        new = slice(len(z), len(z) + len(index))
        z += add_variables(
            block, name, index, program.lower[new], program.upper[new], program.integer[new]
        )

    first = len(problem.rows)
    rows = zip(
        program.lower[len(z) + first :],
        linear_expressions(program.matrix[first:], z),
        program.upper[len(z) + first :],
        strict=True,
    )
    names = problem.columns.names
    kinds = [("stationarity", [names[j] for j in conditions.stationary])]
    if len(problem.duals.columns):
        kinds.append(("dual_definition", [names[j] for j in problem.duals.columns]))
    for name, index in (*kinds, *((kind, pairs) for kind in encoding.rows)):
        block.add_component(name, constraint := pyo.Constraint(index))
        for key in index:
            constraint[key] = bounded(*next(rows))

    if conditions.rewritten:
        block.objective = stated_objective(program, z, problem.leader.maximize)
    if len(encoding.sets):
        block.complementarity = pyo.SOSConstraint(pairs, rule=_skip, sos=1)
        for pair, columns in zip(pairs, encoding.sets, strict=True):
            block.complementarity.add(pair, [z[j] for j in columns])
    return block


def _skip(*_: Any) -> Any:
    return pyo.SOSConstraint.Skip
