"""Hansen, Jaumard and Savard's algorithm; Bard (1998), section 5.3.4.

Branch on which of the follower's inequalities are tight (alpha = 1) and which are loose
(alpha = 0). Logical relations say that some must be tight, and penalties say what that costs.

The multipliers of tight inequalities keep their sign here. So one LP, the follower's dual without
the loose inequalities, does the tests of steps c, d and e together. The algorithm for a
convex leader or a quadratic follower is in `convex_elimination.py`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.convex_elimination import eliminate
from bilevel_milp.classic.form import Halves, hold, marked
from bilevel_milp.classic.relations import Elimination, pair_to_branch_on, simplified
from bilevel_milp.classic.run import Classic, Run, Solution
from bilevel_milp.classic.smooth_subproblems import CONVEX, beyond_chapter_7
from bilevel_milp.engine import LinearSolver, Slacks, cost_unit
from bilevel_milp.engine.tableau import Tableau
from bilevel_milp.errors import require_choice, require_flag
from bilevel_milp.features import features
from bilevel_milp.problem import LEADER, Problem, linking


class _Node(NamedTuple):
    tight: tuple[int, ...]
    loose: Mask
    relations: Mask
    branch: str
    is_new: bool = True  # Step k returns to step b within the same node.


@dataclass(frozen=True)
class VariableElimination(Classic):
    """Depth-first search over the follower's tight inequalities. A node is one branch.

    Attributes:
        rule: Both rules branch on a relation between two slack inequalities, if there is one.
            If not, "BR5" takes the largest product `u * s`, and "BR6" the largest penalty.
        penalties: Whether to use the penalties for fathoming and fixing (steps f and h).
        signs: Beyond linear problems, `rule` and `penalties` give way to this and the next. Whether
            to branch on the signs of the follower's derivatives, as BR3 and BR4 of section 7.4 do.
        tight_first: Whether the tight branch comes first, as in BR1 and BR3.
    """

    name = "variable_elimination"
    source = "Hansen, Jaumard and Savard (1992); Bard (1998), 5.3.4 and 7.4"
    exact = True
    accepts = CONVEX
    dense = True

    rule: str = "BR5"
    penalties: bool = True
    signs: bool = False
    tight_first: bool = True

    def __post_init__(self) -> None:
        require_flag(penalties=self.penalties, signs=self.signs, tight_first=self.tight_first)
        require_choice("rule", self.rule, ("BR5", "BR6"))

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or beyond_chapter_7(problem)

    def search(self, run: Run) -> None:
        if features(run.problem):
            eliminate(run, self.signs, self.tight_first)
            return
        halves = Halves(run)
        halves.high_point()
        _first_incumbent(halves)  # Step a.
        leader, dual = (LinearSolver(half, run.context) for half in (halves.primal, halves.dual))
        elimination = Elimination(run, halves.kkt, halves.system.program)
        none = np.zeros(len(halves.slacks), dtype=bool)
        tree = run.tree(_Node((), none, np.zeros((0, len(none)), dtype=bool), "root"))
        for order, loose, relations, branch, is_new in tree:  # Step m.
            if is_new:
                run.count()
            tight = marked(none, *order)
            hold(leader, (halves.slacks, tight))
            solution = run.minimise(leader, halves.unit)
            if solution is None or tree.prunes(solution.value):  # Steps b and g.
                run.say(f"{branch}: {'no better than the incumbent' if solution else 'infeasible'}")
                continue
            value, slack = solution.value, halves.slack(solution.entries) * ~tight
            line = f"{branch}: F = {run.stated(value)}"

            hold(dual, (halves.multipliers, loose))
            dual.set_cost(halves.gap_in_dual(slack))
            if (prices := run.minimise(dual)) is None:  # Step c.
                run.say(f"{line}, but the follower's dual is infeasible")
                continue
            products = halves.weight * halves.u(prices.entries) * slack * ~loose
            if not products.any():  # Steps d and e.
                run.say(f"{line}, rational")
                halves.offer(solution)
                continue

            penalty = _penalties(leader, halves.slacks, solution) * halves.unit
            bounds = value + penalty * ~tight if self.penalties else np.full(len(none), value)
            relations = np.vstack([relations, elimination.relations(order)])  # Step j.
            relations = simplified(relations, tight, loose)
            value = np.where(relations, bounds, np.inf).min(axis=1).max(initial=value)
            if tree.prunes(value):  # Steps f and i.
                run.say(f"{line}, but the relations and penalties leave {run.stated(value)}")
                continue
            if (costly := ~loose & (bounds >= run.context.cutoff)).any():  # Step h.
                tree.close(bounds[costly].min())
                run.say(f"{line}, and penalties make {costly.sum()} more loose")
                tree.push(value, _Node(order, loose | costly, relations, "then", False))
                continue
            if (forced := relations[relations.sum(axis=1) == 1].any(axis=0)).any():  # Step k.
                which = np.flatnonzero(forced).tolist()
                run.say(f"{line}, relations make tight {', '.join(halves.names[i] for i in which)}")
                tree.push(value, _Node((*order, *which), loose, relations, "then", False))
                continue

            if members := pair_to_branch_on(relations, slack, products):  # Step l.
                i, j = members
                run.say(f"{line}, branch on the relation: {halves.names[i]} or {halves.names[j]}")
                second, other = (*order, j), f"{halves.names[i]} loose, {halves.names[j]} tight"
            else:
                score = products if self.rule == "BR5" else penalty
                i = int(np.where(products > 0, score, -1.0).argmax())
                run.say(f"{line}, branch on {halves.names[i]}")
                second, other = order, f"{halves.names[i]} loose"
            tree.push(value, _Node(second, marked(loose, i), relations, other))
            tree.push(value, _Node((*order, i), loose, relations, f"{halves.names[i]} tight"))


def _first_incumbent(halves: Halves) -> None:
    """Weigh the leader's cost of `x` against the follower's cost of `y`."""
    problem = halves.run.problem
    leads = problem.columns.owner == LEADER
    share = len(leads) / max(len(leads) + np.sum(~leads), 1)
    own = halves.primal.cost * leads
    entries = halves.lowest(share * own / cost_unit(own) + (1 - share) * halves.follower_cost)[0]
    halves.response(halves.prices(entries), entries, linking(problem))


def _penalties(lp: LinearSolver, slacks: Slacks, solution: Solution) -> Floats:
    """For each slack, what the first dual simplex pivot towards making it zero would cost."""
    slack, penalty = slacks.at(solution.entries), np.zeros(len(slacks))
    if solution.value == -math.inf or (tableau := Tableau.of(lp, solution.entries)) is None:
        return penalty
    which = (slack > tolerances.CHECK) & (tableau.place[slacks.entry] >= 0)
    if which.any():
        rates = tableau.rises(slacks.entry[which]) * -slacks.sign[which, None]
        costs = np.maximum(tableau.costs(), 0.0)
        ratios = np.divide(costs, rates, out=np.full(rates.shape, np.inf), where=rates > 0)
        penalty[which] = slack[which] * ratios.min(axis=1, initial=np.inf)
    return penalty
