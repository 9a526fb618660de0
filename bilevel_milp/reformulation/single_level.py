"""The single-level reformulation: the KKT conditions, under a linear or convex objective.

`min F(x, y)` subject to the leader's rows and the followers' KKT conditions is a program with
complementarity constraints. See Bard (1998), section 5.3.2.
"""

from dataclasses import replace

from bilevel_milp.convexity import is_convex
from bilevel_milp.engine import Context, Program, Reduced, Reduction, reduce
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.features import KKT_FEATURES, beyond, described
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.kkt import KKT, KKTConditions, kkt
from bilevel_milp.reformulation.revenue import convex_objective


@once_per_problem
def rewritten(problem: Problem, context: Context | None = None) -> Program | str | None:
    """As `convex_objective`, or None if the objective is convex, or there is no KKT system.

    It is worked out once for a problem. `solve` asks first, with its context, so that these LPs
    keep its deadline. Only a question from outside any solve comes without one.
    """
    hessian = problem.leader.hessian
    if hessian is None or is_convex(hessian) or beyond(problem, KKT_FEATURES):
        return None
    plain = Context() if context is None else context.child()
    plain.highs_options = {}  # What is remembered must not depend on one solve's options.
    return convex_objective(kkt(problem), plain)


def nonconvex_term(problem: Problem, context: Context | None = None) -> str | None:
    """The product that keeps the leader's objective from being convex, if there is one."""
    if isinstance(product := rewritten(problem, context), str):
        return (
            f"the product {product} in '{problem.leader.name}', which is not convex and which no "
            "identity of the follower's optimality conditions removes"
        )
    return None


def beyond_highs(problem: Problem, context: Context | None = None) -> str | None:
    """The term that makes the single-level problem one for a global solver, if there is one."""
    return problem.expressions.term if problem.expressions else nonconvex_term(problem, context)


class PriceTimesQuantity(Reduction[KKT, KKT]):
    """Replace a nonconvex objective by a convex one that equals it at every KKT point."""

    def apply(self, problem: KKT, context: Context) -> Reduced[KKT] | None:
        if (program := rewritten(problem.problem, context)) is None:
            return None
        if isinstance(program, str):
            raise UnsupportedError(f"HiGHS cannot handle {nonconvex_term(problem.problem)}.")
        rest = "" if program.hessian is None else ", leaving convex squares"
        context.notes.append(
            f"The products in the leader's objective were linearised exactly{rest}."
        )
        return Reduced([replace(problem, program=program)])


def single_level(problem: Problem, context: Context) -> tuple[KKT, Context]:
    """The system, and the context that maps its points back."""
    if found := beyond(problem, KKT_FEATURES):
        raise UnsupportedError(f"The linear KKT system cannot hold {described(found)}.")
    return reduce(problem, context, KKTConditions(), PriceTimesQuantity())
