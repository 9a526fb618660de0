"""Followers that each take a shortest path, under a leader that prices, lengthens or closes arcs.

See `networks/` for each of the three. What they leave open goes to the search on the KKT system.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_milp.engine import Context
from bilevel_milp.features import Feature
from bilevel_milp.memo import once_per_problem
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.methods.sos1 import SOS1
from bilevel_milp.networks.design import is_design, solve_design
from bilevel_milp.networks.interdiction import is_interdiction, solve_interdiction
from bilevel_milp.networks.network import Network
from bilevel_milp.networks.pricing import is_pricing, solve_pricing
from bilevel_milp.networks.recognition import network_of
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.reformulation.single_level import nonconvex_term, single_level
from bilevel_milp.search.complementarity.solve import challenge

_WORTHWHILE = 200  # Arcs of all trips together. With fewer, the search is over at once.
_CHALLENGED = 300  # With more, a short search of the KKT system is slow, and finds nothing.


class _Kind(NamedTuple):
    name: str
    fits: Callable[[Network], bool]
    solve: Callable[[Network, Context], None]


_KINDS = (
    _Kind("network pricing", is_pricing, solve_pricing),
    _Kind("network interdiction", is_interdiction, solve_interdiction),
    _Kind("network design", is_design, solve_design),
)


@once_per_problem
def _kind_of(problem: Problem) -> _Kind | None:
    network = network_of(problem)
    return None if network is None else next((kind for kind in _KINDS if kind.fits(network)), None)


def is_large_network(problem: Problem) -> bool:
    """Whether "auto" takes this method. Nobody need then ask if the products can be linearised."""
    is_large = (problem.columns.owner != LEADER).sum() >= _WORTHWHILE
    return bool(is_large) and _kind_of(problem) is not None


@dataclass(frozen=True)
class ShortestPaths(Method):
    """For followers that take shortest paths, whose arcs the leader tolls, lengthens or closes."""

    name = "shortest_paths"
    source = "Labbé, Marcotte and Savard (1998); Israeli and Wood (2002); Kara and Verter (2004)"
    exact = True
    accepts = frozenset(
        {
            Feature.INTEGER_LEADER,
            Feature.QUADRATIC_LEADER,
            Feature.QUADRATIC_FOLLOWER,
            Feature.SEVERAL_FOLLOWERS,
        }
    )

    def refusal(self, problem: Problem) -> str | None:
        if _kind_of(problem) is None:
            other = "a problem that is not pricing, interdiction or design over shortest paths"
            return super().refusal(problem) or other
        return None

    def _is_promising(self, problem: Problem) -> bool:
        return is_large_network(problem)

    def run(self, problem: Problem, context: Context) -> Outcome:
        network, kind = network_of(problem), _kind_of(problem)
        assert network is not None and kind is not None
        context.notes.append(f"Each follower takes a shortest path, and this is {kind.name}.")
        kind.solve(network, context)
        if context.rests_on_belief and len(network.flows) <= _CHALLENGED:
            challenge(*single_level(problem, context))
        if context.is_settled or context.must_stop() or nonconvex_term(problem, context):
            return Outcome(context.termination())
        return SOS1().run(problem, context)
