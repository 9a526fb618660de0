"""Branch and cut for mixed-integer bilevel linear programs, on the high-point relaxation.

A point with `d'y > min d'y` at its decision is ruled out by an improving direction (Wang and Xu),
the value-function disjunction (Xu and Wang), or an interdiction cut (Fischetti and others). That
tree takes one linear follower under integer linking variables. The rest goes to a master problem.
"""

from dataclasses import dataclass

from bilevel_milp.engine import Context, reduce
from bilevel_milp.features import KKT_FEATURES, Feature, beyond
from bilevel_milp.followers.rays import require_bounded_follower
from bilevel_milp.integer.knapsack.search import solve_knapsack_interdiction
from bilevel_milp.integer.tree import search_tree
from bilevel_milp.integer.unbounded import SearchLimit, has_ray
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.methods.master import beyond_master, ended, search_master
from bilevel_milp.presolve.dominated import DominatedColumns
from bilevel_milp.presolve.free_choices import FreeChoices
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import Problem, integer_followers
from bilevel_milp.reformulation.interdiction import Interdiction
from bilevel_milp.reformulation.single_level import nonconvex_term, single_level
from bilevel_milp.reformulation.standard_form import Standardise
from bilevel_milp.result import Termination
from bilevel_milp.search.complementarity.solve import search

_PLAIN = frozenset({Feature.INTEGER_LEADER, Feature.INTEGER_FOLLOWER})


@dataclass(frozen=True)
class BranchAndCut(Method):
    """Search the high-point relaxation, and rule out each point that a follower would leave.

    It proves the optimum when the linking variables, the leader's variables in the followers'
    rows, are integer and bounded. With continuous ones, the optimum may not be attained. A
    continuous follower goes to the KKT conditions, unless the problem is one of interdiction.
    """

    name = "branch_and_cut"
    source = "Xu and Wang; Wang and Xu; Lozano and Smith; Fischetti, Ljubić, Monaci and Sinnl"
    exact = True
    on_shared_tree = True
    accepts = KKT_FEATURES | _PLAIN

    def refusal(self, problem: Problem) -> str | None:
        if refusal := super().refusal(problem):
            return refusal
        if not integer_followers(problem):
            return nonconvex_term(problem)
        return obstacle.what if (obstacle := beyond_master(problem)) else None

    def run(self, problem: Problem, context: Context) -> Outcome:
        if not (beyond(problem, _PLAIN) or any(problem.tie_breaks)):
            return _one_linear_follower(*reduce(problem, context, DominatedColumns(), Tighten()))
        problem, context = reduce(problem, context, Tighten())
        if integer_followers(problem):
            return search_master(problem, context)
        return Outcome(search(*single_level(problem, context)))


def prepare_refusal(problem: Problem, context: Context) -> None:
    """Do the work of `BranchAndCut.refusal`, which has no context, within this one's deadline."""
    if integer_followers(problem) and not beyond(problem, BranchAndCut.accepts):
        beyond_master(problem, context)


def _one_linear_follower(problem: Problem, context: Context) -> Outcome:
    form, scaled = reduce(problem, context, Standardise())
    if not form.discrete:
        form, scaled = reduce(problem, context, FreeChoices(), Standardise())
    if not form.program.integer[form.own].any() and not Interdiction.of(form):
        return Outcome(search(*single_level(form.problem, context)))

    if solve_knapsack_interdiction(form, scaled):
        return Outcome(Termination.COMPLETED)
    require_bounded_follower(form.problem, context)
    if has_ray(form, scaled):
        return Outcome(Termination.COMPLETED)
    if not form.discrete:
        return search_master(form.problem, context)
    limit = SearchLimit(form.program, form.linking, problem.columns.names, scaled)
    search_tree(form, scaled, limit, master=lambda: search_master(form.problem, context.alone()))
    return ended(scaled, limit)
