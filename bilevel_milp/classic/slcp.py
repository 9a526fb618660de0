"""Júdice and Faustino (1992): a sequence of linear complementarity problems (LCPs).

LCP(lambda) asks for any point of the KKT system with `F <= lambda`. Each solution lowers `lambda`
by the share `gamma`. The first LCP without a solution proves that the optimum is above its
`lambda`, so the last solution is within `gamma` of the optimum.

Where the paper steers single simplex pivots, whole LPs are solved here.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.form import Halves, hold, marked
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.engine import LinearSolver, cost_unit
from bilevel_milp.errors import require_share, require_whole
from bilevel_milp.search import Tree

_Node = tuple[int, Mask, Mask, Floats]  # The pair to branch on, the zeros, the multipliers.


class _TooHard(Exception):
    """An LCP has used up its pivots."""


@dataclass(frozen=True)
class SLCP(Classic):
    """Ask for ever better KKT points. A node is one of the enumerative method, over all LCPs.

    Attributes:
        gamma: Each point must beat the last by this share. With 0, by the gap given to `solve`.
        gamma_bar: The further share asked of an LCP that takes more than `pivots`. With 0, none.
        pivots: The paper's NMAXPV. By default, ten times the number of pairs.
    """

    name = "slcp"
    source = "Júdice and Faustino (1992)"
    exact = False

    gamma: float = 0.001
    gamma_bar: float = 0.01
    pivots: int | None = None

    def __post_init__(self) -> None:
        require_share(gamma=self.gamma, gamma_bar=self.gamma_bar)
        if self.pivots is not None:
            require_whole(1, pivots=self.pivots)

    def search(self, run: Run) -> None:
        halves, context, level = Halves(run), run.context, math.inf
        halves.high_point()
        method, pivots = _Enumeration(halves), self.pivots or 10 * len(halves.slacks)
        visible = tolerances.PRICED * halves.unit  # The least step.
        earlier = len(context.notes)
        for count in itertools.count(1):
            context.notes[earlier:] = [f"LCPs in the sequence: {count}."]
            run.say(f"LCP {count}: lambda = {run.stated(level)}")
            limited = level < math.inf and self.gamma > 0 and self.gamma_bar > 0
            try:
                u = method.solve(level, run.pivots + pivots if limited else math.inf)
            except _TooHard:
                level -= self.gamma_bar * abs(level)  # (18)
                run.say(f"LCP {count} is hard: ask for {run.stated(level)} instead")
                u = method.solve(level, math.inf)
            if u is None:  # TERM = 3.
                run.say(f"LCP {count} has no solution, so {run.stated(level)} is a bound")
                context.prove(level)
                return

            before = context.objective
            if halves.face(u) >= before:  # MAXVAR, which halts if TERM = 1.
                if before == math.inf:
                    raise run.trouble()
                visible *= 10  # The LPs did not notice the last step.
            best = context.objective
            level = min(best - max(self.gamma * abs(best), visible), context.cutoff, level)  # (8)


class _Enumeration:
    """The hybrid enumerative method of section 3."""

    def __init__(self, halves: Halves) -> None:
        self._halves, self._run = halves, halves.run
        self._program = halves.primal.with_rows([halves.primal.cost])
        self._primal = LinearSolver(self._program, halves.run.context, primal=None)
        self._dual = LinearSolver(halves.dual, halves.run.context, primal=None)
        self._last = np.zeros(len(halves.slacks))  # Each LCP starts from the last one's solution.

    def solve(self, level: float, most_pivots: float) -> Floats | None:
        """The multipliers of a solution of LCP(level), or None if it has none."""
        run, program, none = self._run, self._program, np.zeros(len(self._last), dtype=bool)
        upper = np.append(program.upper[:-1], level / self._halves.unit - program.offset)
        self._primal.program = replace(program, upper=upper)

        tree = Tree[_Node](run.context.child())  # An LCP has no objective, and so no bounds.
        if self._solves(tree, none, none, self._last, "root"):
            return self._last
        for i, tight, unpriced, u in tree:  # The nearest to complementary comes first.
            if run.pivots > most_pivots:
                raise _TooHard
            name = self._halves.names[i]
            if self._solves(tree, tight, marked(unpriced, i), u, f"u = 0 for {name}"):
                return self._last
            if self._solves(tree, marked(tight, i), unpriced, u, f"slack = 0 for {name}"):
                return self._last
        return None

    def _solves(
        self, tree: Tree[_Node], tight: Mask, unpriced: Mask, u: Floats, branch: str
    ) -> bool:
        """Generate a node. Unless it solves the LCP or is infeasible, it joins the open ones."""
        run = self._run
        run.count()
        if (found := self._descend(tight, unpriced, u)) is None:
            run.say(f"{branch}: infeasible")
            return False
        products, u = found
        violated = int(np.count_nonzero(products))
        run.say(f"{branch}: pairs that are not complementary: {violated}")
        if violated:
            rank = violated, float(products.sum()), run.context.nodes
            tree.push(-math.inf, (int(products.argmax()), tight, unpriced, u), rank)
        else:
            self._last = u
        return not violated

    def _descend(self, tight: Mask, unpriced: Mask, u: Floats) -> tuple[Floats, Floats] | None:
        """Al-Khayyal's step, to a vertex that no neighbour beats in the sum of the products (14).

        An edge moves only the slacks or only the multipliers, so minimise over each in turn.
        Returns the products and the multipliers, or None if the node is infeasible.
        """
        halves, run, least = self._halves, self._run, math.inf
        hold(self._primal, (halves.slacks, tight))
        hold(self._dual, (halves.multipliers, unpriced))
        while True:
            cost = halves.gap_in_primal(u)
            self._primal.set_cost(cost / cost_unit(cost))
            if (point := run.minimise(self._primal)) is None:
                return None
            slack = halves.slack(point.entries) * ~tight
            self._dual.set_cost(halves.gap_in_dual(slack))
            if (prices := run.minimise(self._dual)) is None:
                return None
            u = halves.u(prices.entries) * ~unpriced
            products = halves.weight * u * slack
            if not 0 < products.sum() < least * (1 - tolerances.CHECK):
                return products, u
            least = products.sum()
