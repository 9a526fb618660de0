"""Branch and cut by a master problem: for several integer followers, prices, quadratic objectives,
tie-breaks and continuous linking variables. This file assembles the parts."""

import math
from typing import NamedTuple

import numpy as np

from bilevel_milp.arrays import Ints
from bilevel_milp.checks.game import is_game
from bilevel_milp.engine import Context, reduce
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.errors import listing
from bilevel_milp.features import Feature, features
from bilevel_milp.integer.master.reactions import Reactions
from bilevel_milp.integer.master.regions import search_regions
from bilevel_milp.integer.unbounded import SearchLimit
from bilevel_milp.memo import once_per_problem
from bilevel_milp.methods.base import Outcome
from bilevel_milp.presolve.blocks import SeparableFollowers
from bilevel_milp.presolve.high_point import HighPoint, Relaxed
from bilevel_milp.problem import Problem, goals_of, integer_followers
from bilevel_milp.reformulation.single_level import nonconvex_term, single_level
from bilevel_milp.result import Termination

BOUND_FACTORS = "Give each product an integer factor, and bounds to both its factors."


class Obstacle(NamedTuple):
    """What keeps the master problem from being a linear or convex relaxation."""

    what: str
    remedy: str = BOUND_FACTORS


@once_per_problem
def _relaxed(problem: Problem, context: Context) -> tuple[Problem | None, Relaxed]:
    """The problem with its followers split, if any can be, and the relaxation."""
    split, context = reduce(problem, context, SeparableFollowers())
    return None if split is problem else split, HighPoint().apply(split, context)


def beyond_master(problem: Problem, context: Context | None = None) -> Obstacle | None:
    """Only products need the master problem for an answer. It is built once for a problem, and
    `solve` asks first, with its context, so that its deadline is kept."""
    discrete, duals = integer_followers(problem), problem.duals
    if len(priced := duals.columns[np.isin(problem.rows.owner[duals.rows], discrete)]):
        what = f"{Feature.DUALS.value} ({listing(problem.columns.names[j] for j in priced)})"
        return Obstacle(what, "An integer follower has no multipliers, so remove the Dual.")
    if is_game(problem):
        what = f"a game among followers ({features(problem)[Feature.SEVERAL_FOLLOWERS]})"
        return Obstacle(what, "No follower may use another's variables.")
    goals = (goal for k in discrete for goal in goals_of(problem, k))
    if all(each.hessian is None for each in (problem.leader, *goals)):
        return None
    if product := (relaxed := _relaxed(problem, context or Context())[1]).unsolved:
        return Obstacle(f"the product {product}, which has no linear form")
    return Obstacle(term) if (term := nonconvex_term(relaxed.part, context)) else None


def search_master(problem: Problem, context: Context) -> Outcome:
    split, relaxed = _relaxed(problem, context)
    problem = split or problem
    system, context = single_level(relaxed.part, context.through(relaxed))
    scaled = Scale().apply(system, context)
    base, context = scaled.part, context.through(scaled)
    reactions = Reactions(problem, base, scaled.scaling, relaxed.paid, relaxed.moving, context)
    linking = np.unique(np.concatenate([each.of_others.indices for each in reactions.followers]))
    limit = SearchLimit(base.program, linking, problem.columns.names, context)
    edge = search_regions(reactions, context, limit)
    if limit.ran_out and context.bound == -math.inf and context.points:
        free = np.isinf(problem.columns.upper - problem.columns.lower)
        names = listing(problem.columns.names[j] for j in reactions.seen if free[j])
        note = "The objective improves as far as the search has looked, so it may be unbounded."
        return Outcome(Termination.SOLVER_LIMIT, f"{note} Bound {names or 'the variables'}.")
    if not edge <= context.bound < context.objective:
        return ended(context, limit)
    termination = context.termination() if context.must_stop() else Termination.COMPLETED
    return Outcome(termination, _not_attained(problem, reactions.seen, reactions.breaks_ties))


def ended(context: Context, limit: SearchLimit) -> Outcome:
    if limit.ran_out and not (context.is_settled or context.must_stop()):
        which = listing(limit.endless) or "the variables"
        return Outcome(Termination.SOLVER_LIMIT, f"The search might never end. Bound {which}.")
    return Outcome(context.termination())


def _not_attained(problem: Problem, seen: Ints, has_prices: bool) -> str:
    columns = problem.columns
    names = listing(columns.names[j] for j in seen if not columns.integer[j])
    kind = "linking variables" + " or prices" * has_prices
    return (
        f"The optimum appears not to be attained: with continuous {kind} ({names}), the objective "
        "nears the bound towards an edge at which a follower's response jumps. The point is just "
        f"inside that edge. Integer {kind} have no such edge."
    )
