"""Replace each follower by a choice among its critical regions.

For a `Subproblem`, let `f'a + g'b` be the leader's objective. Adding `gap(a, b) / t` to it, in
place of the pairs, gives a relaxation for every `t > 0`, which is exact if `t` is small. The best
`b` then solves `min (beta + t g + S p)'b`, and each critical region of that LP has one `b_k`.

The master problem keeps `a`, and writes `p` as a convex combination of one region's corners. Its
LP relaxation is a Dantzig-Wolfe bound whose columns are all known in advance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Complementarity, Context, Program, Reduced, Reduction, Slacks
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.engine.parametric import ParametricLP, Region
from bilevel_milp.reformulation.subproblems import Subproblem

_SHARE = 2.0**-13  # The size of `t g` beside that of the LP's own cost.
_MOST_VERTICES = 10_000  # Of one follower's regions.
_TIME_SHARE = 0.7  # Of the time that is left, how much the regions may be expected to take.


class Choice:
    """One follower's regions, in the order in which they lie along their main direction."""

    def __init__(self, follower: Subproblem, g: Floats, t: float, found: list[Region]) -> None:
        rates = np.array([region.solution for region in found]) @ follower.slopes
        directions = np.linalg.svd(rates - rates.mean(axis=0), full_matrices=False)[2]
        order = (rates @ directions[:1].T).sum(axis=1).argsort(kind="stable")
        self.follower, self._t, self._regions = follower, t, [found[k] for k in order]
        self.solutions: Floats = np.array([region.solution for region in self._regions])
        self._rates, self._levels = rates[order], self.solutions @ follower.beta
        self._costs = self.solutions @ g

    def region_at(self, point: Floats) -> int:
        parameters = self.follower.forms @ point
        return int((self._levels + self._t * self._costs + self._rates @ parameters).argmin())

    def block(self) -> tuple[sparse.csr_array, Program]:
        """What the master problem gains: the new rows on `a`, and the new columns with those rows.

        The columns are a weight `w_j` on each corner `p_j` of each region, the gap, and for each
        region `k` but the last, the weight `c_k` of all regions up to it. The rows are

            M a = sum_j w_j p_j
            gap = alpha'a + sum_j w_j (beta + S p_j)'b_k(j)
            c_k = c_(k-1) + the weights of region k,    where the last c_k is 1
        """
        regions, count = self._regions, len(self._regions)
        corners = np.vstack([region.corners for region in regions])
        k = np.repeat(np.arange(count), [len(region.corners) for region in regions])
        values = self._levels[k] + (self._rates[k] * corners).sum(axis=1)
        members = sparse.csr_array((np.ones(len(k)), (k, np.arange(len(k)))))
        steps = sparse.eye_array(count, count - 1, k=-1) - sparse.eye_array(count, count - 1)
        rows = [[-corners.T, None, None], [values[None], [[-1.0]], None], [members, None, steps]]
        matrix = sparse.block_array(rows, format="csr")
        matrix.data[np.abs(matrix.data) < tolerances.LAST_DIGITS] = 0.0
        matrix.eliminate_zeros()

        costs = self._costs - np.array([region.error for region in regions]) / self._t
        cost = np.concatenate([costs[k], [1 / self._t], np.zeros(count - 1)])
        limit, upper = np.append(np.zeros(matrix.shape[0] - 1), 1.0), np.ones(len(cost))
        upper[len(k)] = np.inf
        bounds = np.append(np.zeros(len(cost)), limit), np.append(upper, limit)
        forms, alpha = self.follower.forms, self.follower.alpha
        on_others = sparse.vstack([forms, alpha, sparse.csr_array((count, forms.shape[1]))])
        return on_others, Program(cost, matrix, *bounds, np.arange(len(cost)) > len(k))


@dataclass(frozen=True, eq=False, kw_only=True)
class Master(Reduced[Complementarity]):
    """It starts with the system's columns that are `kept`. Each pair makes a `c_k` 0 or 1."""

    kept: Mask
    choices: Sequence[Choice]


@dataclass(frozen=True, eq=False)
class CriticalRegions(Reduction[Complementarity, Complementarity]):
    """For a scaled KKT system, and its subproblems in the same units."""

    followers: Sequence[Subproblem]

    def apply(self, problem: Complementarity, context: Context) -> Master | None:
        """None if the regions are too many, or cannot be found."""
        program, kept = problem.program, np.ones(len(problem.program.lower), dtype=bool)
        kept[np.concatenate([each.entries for each in self.followers])] = False
        outer, seconds, choices = program.part(kept), context.seconds_left(), []
        for done, follower in enumerate(self.followers, start=1):
            if (choice := _choice(follower, program, context)) is None:
                return None
            choices.append(choice)
            context.tick()
            share = max(done / len(self.followers), 0.25)  # The first few may be the slowest.
            if context.seconds_left() < (1 - _TIME_SHARE * share) * seconds:
                return None
        system = _joined(outer, kept[: program.width], choices)
        return Master([system], relation="relaxation", kept=kept, choices=choices)


def _choice(follower: Subproblem, program: Program, context: Context) -> Choice | None:
    own = np.zeros(len(program.lower), dtype=bool)
    own[follower.entries] = True
    g = (inner := program.part(own)).cost
    size = np.linalg.norm(np.abs(follower.beta) + np.abs(follower.slopes).sum(axis=1))
    t = float(_SHARE * (size or 1.0) / max(np.linalg.norm(g), np.abs(program.cost).max(), 1.0))
    inner = replace(inner, cost=follower.beta + t * g, offset=0.0)
    lp = ParametricLP(inner, follower.slopes, follower.box, context)
    if not (regions := lp.regions(_MOST_VERTICES)):
        return None
    # Along such a ray the leader gains from ever larger prices, which the follower may well have.
    if any(g @ ray < -tolerances.NEGLIGIBLE * (np.abs(g) @ np.abs(ray)) for ray in lp.rays):
        return None
    return Choice(follower, g, t, regions)


def _joined(outer: Program, columns: Mask, choices: Sequence[Choice]) -> Complementarity:
    links, blocks = zip(*(choice.block() for choice in choices), strict=True)
    cost, upper, is_sum, limit = (
        np.concatenate(each)
        for each in zip(
            *((b.cost, b.upper[: b.width], b.integer, b.upper[b.width :]) for b in blocks),
            strict=True,
        )
    )
    rows = [sparse.vstack(links, "csr")[:, columns], sparse.block_diag([b.matrix for b in blocks])]
    master = outer.with_columns(len(cost), upper=upper).with_rows(sparse.hstack(rows), limit, limit)
    least, most = implied_bounds(master)  # A safe bound is easier to get if no bound is infinite.
    master = replace(
        master,
        cost=np.append(outer.cost, cost),
        lower=np.where(np.isinf(master.lower), least - 1, master.lower),
        upper=np.where(np.isinf(master.upper), most + 1, master.upper),
    )
    sums, ones = outer.width + np.flatnonzero(is_sum), np.ones(is_sum.sum())
    return Complementarity(master, Slacks.above_zero(sums), Slacks(sums, -ones, ones))
