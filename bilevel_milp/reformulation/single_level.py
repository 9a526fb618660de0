"""The KKT system with an objective that HiGHS can take."""

from __future__ import annotations

from dataclasses import replace

from bilevel_milp.convexity import is_convex
from bilevel_milp.engine.program import Program
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.kkt import KKT, kkt
from bilevel_milp.reformulation.revenue import convex_objective


@once_per_problem
def rewritten(problem: Problem) -> Program | str | None:
    """As `convex_objective`, or None if the objective needs no rewriting."""
    hessian = problem.leader.hessian
    return (
        None if hessian is None or is_convex(hessian) else convex_objective(kkt(problem), hessian)
    )


def nonconvex_term(problem: Problem) -> str | None:
    """The product that keeps the leader's objective from being convex, if there is one."""
    if isinstance(product := rewritten(problem), str):
        return (
            f"the product {product} in '{problem.leader.name}', which is not convex and which no "
            "identity of the follower's optimality conditions removes"
        )
    return None


def single_level(problem: Problem) -> KKT:
    conditions, program = kkt(problem), rewritten(problem)
    if program is None:
        return conditions
    if isinstance(program, str):
        raise UnsupportedError(f"HiGHS cannot handle {nonconvex_term(problem)}.")
    return replace(conditions, system=replace(conditions.system, program=program), rewritten=True)


def rewriting_note(conditions: KKT) -> str:
    if not conditions.rewritten:
        return ""
    rest = "" if conditions.system.program.hessian is None else ", leaving convex squares"
    return f"The products in the leader's objective were linearised exactly{rest}."
