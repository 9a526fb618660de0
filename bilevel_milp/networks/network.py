"""`Network`: a bilevel problem in which every follower takes a shortest path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, greatest
from bilevel_milp.engine import Context, Program
from bilevel_milp.networks.graph import Graph


@dataclass(frozen=True, eq=False)
class Network:
    """Each follower is a trip of the graph. Costs are those of carrying its whole demand.

    No decision makes a length negative.

    Attributes:
        leader: The leader's own program. A decision `x` is a point of it.
        decisions, flows: The problem's column for each variable of `x`, and for each arc.
        trip, demand: By arc, its follower, and its flow if it is used.
        length, surcharge: The follower pays `length + surcharge @ x` for an arc.
        burden, leader_surcharge: Likewise for what the leader pays.
        gates: Rows `(arc, variable, value)`. The arc is closed unless the binary has that value.
    """

    graph: Graph
    leader: Program
    decisions: Ints
    flows: Ints
    trip: Ints
    demand: Floats
    length: Floats
    surcharge: sparse.csr_array
    burden: Floats
    leader_surcharge: sparse.csr_array
    gates: Ints

    def lengths(self, decision: Floats) -> Floats:
        """What the followers pay for each arc. It is infinite for one that is closed."""
        lengths = np.maximum(self.length + self.surcharge @ decision, 0.0)
        arc, variable, value = self.gates.T
        lengths[arc[decision[variable] != value]] = np.inf
        return lengths

    def response(self, decision: Floats, ties: Floats | None = None) -> Ints | None:
        """The arcs in use, or None if a trip has no path. The least in `ties` of equal paths."""
        return self.graph.shortest(self.lengths(decision), ties)

    def point(self, decision: Floats, arcs: Ints) -> tuple[Floats, float]:
        """The problem's point at which the followers use these arcs, and the leader's objective."""
        point = np.zeros(len(self.decisions) + len(self.flows))
        point[self.decisions], point[self.flows[arcs]] = decision, self.demand[arcs]
        paid = (self.burden + self.leader_surcharge @ decision)[arcs].sum()
        return point, self.leader.objective(decision) + float(paid)

    def offer(self, decision: Floats, context: Context, ties: Floats | None = None) -> None:
        """Give the context this decision's point, if it has one."""
        if self.leader.satisfies(decision) and (arcs := self.response(decision, ties)) is not None:
            context.offer(*self.point(decision, arcs))

    def least_own_cost(self) -> float:
        """The least that the leader's program can cost within the bounds of `x`."""
        lower, upper, _ = (leader := self.leader).box()
        return leader.offset - greatest(sparse.csr_array([-leader.cost]), lower, upper).item()

    def surcharge_range(self) -> tuple[Floats, Floats]:
        """By arc, the least and the greatest surcharge within the bounds of `x`."""
        lower, upper, _ = self.leader.box()
        return -greatest(-self.surcharge, lower, upper), greatest(self.surcharge, lower, upper)

    @cached_property
    def weights(self) -> Floats:
        """By trip, the factor from its surcharges to the leader's."""
        return self.factors(self.surcharge, self.leader_surcharge)

    def factors(self, theirs: sparse.csr_array, ours: sparse.csr_array) -> Floats:
        """By trip, the factor from its arcs' rows of one matrix to the other's; NaN if none."""
        count = len(self.graph.origins)
        squares = np.bincount(self.trip, theirs.multiply(theirs).sum(axis=1), count)
        products = np.bincount(self.trip, theirs.multiply(ours).sum(axis=1), count)
        factors = products / np.where(squares > 0, squares, 1.0)
        error = abs(ours - theirs.multiply(factors[self.trip, None]))
        factors[self.trip[(error > tolerances.NEGLIGIBLE * abs(ours)).nonzero()[0]]] = np.nan
        return factors
