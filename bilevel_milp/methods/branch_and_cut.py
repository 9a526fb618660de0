"""Branch and cut on the follower's responses. It is the method for integer followers."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.search import search
from bilevel_milp.errors import listing
from bilevel_milp.integer.follower import UnboundedFollowerError
from bilevel_milp.integer.form import Form
from bilevel_milp.integer.indifference import without_free_choices
from bilevel_milp.integer.interdiction import Interdiction
from bilevel_milp.integer.regions import Regions
from bilevel_milp.integer.tree import search_tree
from bilevel_milp.integer.unbounded import Patience, escapes_anywhere
from bilevel_milp.methods.base import Feature, Method, Outcome
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.result import Termination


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

    def run(self, problem: Problem, monitor: Monitor) -> Outcome:
        form, integer = Form(problem), problem.columns.integer
        if not integer[form.linking].all():
            form = Form(problem := without_free_choices(problem))
        discrete = integer[form.linking].all()
        if not integer[form.own].any() and not (discrete and Interdiction.of(form)):
            return Outcome(search(kkt(problem).system, monitor))

        patience, edge = Patience(form, monitor), math.inf
        try:
            if escapes_anywhere(form, monitor):
                return Outcome(Termination.COMPLETED)
            if discrete:
                search_tree(form, monitor, patience)
            else:
                edge = Regions(form, monitor, patience).search()
        except UnboundedFollowerError:
            monitor.prove(math.inf)
            return Outcome(
                Termination.COMPLETED, "The follower is unbounded wherever it is feasible."
            )
        return _outcome(form, monitor, patience, edge)


def _outcome(form: Form, monitor: Monitor, patience: Patience, edge: float) -> Outcome:
    columns, note = form.problem.columns, ""
    if at_edge := monitor.bound < monitor.objective and edge <= monitor.bound:
        names = listing(columns.names[j] for j in form.linking if not columns.integer[j])
        note = (
            f"The optimum appears not to be attained: with continuous linking variables ({names}), "
            "the objective nears the bound towards an edge at which the follower's response jumps. "
            "The point is just inside that edge. Integer linking variables have no such edge."
        )
    if monitor.bound >= monitor.cutoff or (at_edge and not monitor.must_stop()):
        return Outcome(Termination.COMPLETED, note)
    if monitor.must_stop():
        return Outcome(monitor.reason(), note)
    if patience.ran_out:
        which = listing(patience.endless) or "the integer variables"
        return Outcome(Termination.SOLVER_LIMIT, f"The search might never end. Bound {which}.")
    return Outcome(Termination.NUMERICAL_TROUBLE)
