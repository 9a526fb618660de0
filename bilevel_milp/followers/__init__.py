"""Follower oracles: what does the follower do at this decision?"""

from bilevel_milp.engine import Context
from bilevel_milp.followers.knapsack import KnapsackOracle
from bilevel_milp.followers.milp import MILPOracle
from bilevel_milp.followers.oracle import FollowerOracle, LPOracle
from bilevel_milp.reformulation.interdiction import Interdiction
from bilevel_milp.reformulation.standard_form import StandardForm


def oracle_for(
    form: StandardForm, context: Context, links: Interdiction | None = None
) -> FollowerOracle:
    """The fastest oracle that suits the follower."""
    if links and (knapsack := KnapsackOracle.of(links, context)):
        return knapsack
    return (MILPOracle if form.program.integer[form.own].any() else LPOracle)(form, context)
