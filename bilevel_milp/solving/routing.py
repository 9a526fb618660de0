"""Which models go to HiGHS and which to SCIP. The nonlinear package is imported only for those."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bilevel_milp.features import KKT_FEATURES, beyond
from bilevel_milp.methods.base import Method
from bilevel_milp.modeling.expressions import NonlinearError
from bilevel_milp.modeling.from_pyomo import Binding, bind
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.single_level import nonconvex_term

if TYPE_CHECKING:
    from bilevel_milp.nonlinear.problem import NonlinearProblem


def read_model(model: Any) -> tuple[Problem | NonlinearProblem, Binding]:
    """What a Pyomo model states now, as a `Problem` if one can hold it."""
    try:
        binding = bind(model)
    except NonlinearError as error:
        (term,) = error.args
    else:
        return binding.problem, binding
    from bilevel_milp.nonlinear.problem import from_pyomo

    return from_pyomo(model, term)


def routed(problem: Problem | NonlinearProblem, method: Method) -> Problem | NonlinearProblem:
    """A `Problem` stays one, unless the method refuses it for a product that SCIP can take."""
    if not isinstance(problem, Problem) or problem.leader.hessian is None:
        return problem
    if not method.refusal(problem) or beyond(problem, KKT_FEATURES) or not nonconvex_term(problem):
        return problem
    from bilevel_milp.nonlinear.problem import from_problem

    return from_problem(problem, str(nonconvex_term(problem)))


def outline_of(problem: Problem | NonlinearProblem) -> Problem:
    """The names, owners, bounds and senses of either kind of problem."""
    return problem if isinstance(problem, Problem) else problem.outline
