"""Branch and cut on the follower's responses. It is the method for integer followers."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel_milp.engine.context import Context
from bilevel_milp.errors import listing
from bilevel_milp.features import Feature
from bilevel_milp.followers.milp import UnboundedFollowerError
from bilevel_milp.integer.interdiction import Interdiction
from bilevel_milp.integer.regions import Regions
from bilevel_milp.integer.tree import search_tree
from bilevel_milp.integer.unbounded import SearchLimit, escapes_anywhere
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.presolve.free_choices import without_free_choices
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.result import Termination
from bilevel_milp.search.complementarity.solve import search


@dataclass(frozen=True)
class BranchAndCut(Method):
    """Search the high-point relaxation, and rule out each point that the follower would leave.

    It proves the optimum when the linking variables, the leader's variables in the follower's
    rows, are integer and bounded. With continuous ones, the optimum may not be attained. A
    continuous follower goes to the KKT conditions, unless the problem is one of interdiction.
    """

    name = "branch_and_cut"
    source = "Xu and Wang; Wang and Xu; Fischetti, Ljubić, Monaci and Sinnl"
    exact = True
    accepts = frozenset({Feature.INTEGER_LEADER, Feature.INTEGER_FOLLOWER})

    def run(self, problem: Problem, context: Context) -> Outcome:
        form, integer = StandardForm(problem), problem.columns.integer
        if not integer[form.linking].all():
            form = StandardForm(problem := without_free_choices(problem))
        discrete = integer[form.linking].all()
        if not integer[form.own].any() and not (discrete and Interdiction.of(form)):
            return Outcome(search(kkt(problem).system, context))

        patience, edge = SearchLimit(form, context), math.inf
        try:
            if escapes_anywhere(form, context):
                return Outcome(Termination.COMPLETED)
            if discrete:
                search_tree(form, context, patience)
            else:
                edge = Regions(form, context, patience).search()
        except UnboundedFollowerError:
            context.prove(math.inf)
            return Outcome(
                Termination.COMPLETED, "The follower is unbounded wherever it is feasible."
            )
        return _outcome(form, context, patience, edge)


def _outcome(form: StandardForm, context: Context, patience: SearchLimit, edge: float) -> Outcome:
    columns, note = form.problem.columns, ""
    if at_edge := context.bound < context.objective and edge <= context.bound:
        names = listing(columns.names[j] for j in form.linking if not columns.integer[j])
        note = (
            f"The optimum appears not to be attained: with continuous linking variables ({names}), "
            "the objective nears the bound towards an edge at which the follower's response jumps. "
            "The point is just inside that edge. Integer linking variables have no such edge."
        )
    if context.bound >= context.cutoff or (at_edge and not context.must_stop()):
        return Outcome(Termination.COMPLETED, note)
    if context.must_stop():
        return Outcome(context.reason(), note)
    if patience.ran_out:
        which = listing(patience.endless) or "the integer variables"
        return Outcome(Termination.SOLVER_LIMIT, f"The search might never end. Bound {which}.")
    return Outcome(Termination.NUMERICAL_TROUBLE)
