"""Why a problem cannot be solved: the one component at fault, and what to do about it."""

import numpy as np

from bilevel_milp.checks.game import is_game
from bilevel_milp.checks.nonlinear.nonconvex import needs_global_check
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.features import Feature, beyond, described, features
from bilevel_milp.methods import BranchAndCut
from bilevel_milp.methods.master import BOUND_FACTORS, Obstacle, beyond_master
from bilevel_milp.methods.value_function import ValueFunction
from bilevel_milp.problem import LEADER, Problem, coupling_rows, integer_followers

RELAX = (
    "To solve the different problem without integrality, use Problem.from_pyomo(model).relaxed()."
)

_PESSIMISTIC = {
    Feature.NESTED_FOLLOWERS: "The worst response is then itself a problem of several levels.",
    Feature.COMPLEMENTARITY: "Give bounds to the variables in it, and use no Complementarity.",
    Feature.NONLINEAR: "Make the rows linear, and the objectives at most quadratic.",
    Feature.NONCONVEX_FOLLOWER: "Check the sense and the signs of its objective.",
    Feature.DUALS: "The worst case would have to range over the multipliers too.",
}
_OPTIMISTIC = (
    "After an optimistic solve, `result.check.worst_case` gives the pessimistic value of that "
    "decision."
)


def without_method(problem: Problem) -> UnsupportedError | None:
    """The error for a problem that no method of the package takes, if it is one."""
    if ValueFunction().refusal(problem) is None:
        return None
    found = features(problem)
    if Feature.INTEGER_FOLLOWER in found:
        if obstacle := _with_integers(problem):
            return UnsupportedError(
                f"No method can handle {obstacle.what} together with integer variables of a "
                f"follower ({found[Feature.INTEGER_FOLLOWER]}). {obstacle.remedy} Or make those "
                "variables continuous, which is a different problem."
            )
    elif Feature.NONCONVEX_FOLLOWER in found and Feature.NONLINEAR not in found:
        key = Feature.NONCONVEX_FOLLOWER
        return UnsupportedError(
            f"No method can handle {key.value} ({found[key]}) together with "
            f"{ValueFunction().refusal(problem)}. Check the sense and the signs of its objective."
        )
    return None


def _with_integers(problem: Problem) -> Obstacle | None:
    """Why branch and cut refuses a problem with integer followers, if it does."""
    if not (unknown := beyond(problem, BranchAndCut.accepts)):
        return beyond_master(problem)
    what = described(unknown)
    return (
        Obstacle(what, "Linearise that term.") if Feature.NONLINEAR in unknown else Obstacle(what)
    )


def beyond_pessimistic(problem: Problem, stated_rows: int) -> str | None:
    """What keeps the pessimistic problem from being solved, and the remedy.

    The problem's rows are as a method gets them, and its first ones are the model's.
    """
    found, columns = features(problem), problem.columns
    for key in (key for key in _PESSIMISTIC if key in found):
        return f"{key.value} ({found[key]}). {_PESSIMISTIC[key]} {_OPTIMISTIC}"
    if is_game(problem):
        return (
            f"a game among followers ({found[Feature.SEVERAL_FOLLOWERS]}). The worst case would "
            "have to range over its equilibria, so no follower may use another's variables."
        )
    if needs_global_check(problem):
        key = Feature.QUADRATIC_FOLLOWER
        return f"{key.value} with integers ({found[key]}). {BOUND_FACTORS} {_OPTIMISTIC}"
    for i in np.flatnonzero(coupling_rows(problem)[stated_rows:]):
        return (
            "a product, an abs or a disjunction of the leader on the follower's variables "
            f"('{problem.rows.names[stated_rows + i]}'). State it as linear constraints that "
            "must hold for every response, or solve the optimistic problem."
        )
    if (hessian := problem.leader.hessian) is not None:
        pairs = np.array(hessian.nonzero())
        one, other = columns.owner[pairs]
        joins = np.isin(one, integer_followers(problem)) & (other != LEADER) & (other != one)
        for i, j in pairs.T[joins]:
            return (
                f"the product {columns.names[i]}*{columns.names[j]} of an integer follower's "
                "variable and another follower's. Merge the two into one follower whose objective "
                f"is the sum. {_OPTIMISTIC}"
            )
    return None
