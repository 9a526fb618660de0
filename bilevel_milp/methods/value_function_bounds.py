"""The lower and upper bounding problems of the value-function method, as SCIP is given them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.engine.nonlinear.global_minimum import BELOW, Minimum, boxed, global_minimum
from bilevel_milp.engine.nonlinear.polish import holding
from bilevel_milp.engine.nonlinear.propagation import implied_box
from bilevel_milp.engine.nonlinear.rays import unbounded_ray
from bilevel_milp.engine.nonlinear.system import System
from bilevel_milp.expressions.normal_form import Sum, derivative
from bilevel_milp.problem import LEADER, Problem, integer_followers
from bilevel_milp.reformulation.assumptions import unproved_convex
from bilevel_milp.reformulation.necessary import Relaxation, high_point, with_conditions
from bilevel_milp.reformulation.nonlinear_kkt import NonlinearKKTConditions
from bilevel_milp.reformulation.response_cuts import Cut, Precision
from bilevel_milp.tolerances import LP_FEASIBILITY

FIRST_NODES, _FEW_NODES = 500, 100
_WITH_IPOPT = {"heuristics/subnlp/freq": 1}  # It takes longer than all of an easy solve.
_OTHER_PATH = {"presolving/maxrounds": 0, "separating/maxroundsroot": 0}


class LowerBounding:
    """Two relaxations, to which the cuts are added.

    Attributes:
        rows: All rows and bounds. SCIP's nodes are cheaper on it.
        stationary: Those and the Fritz John conditions.
        known: A system whose box holds every point that is about as good as the incumbent.
    """

    def __init__(self, problem: Problem, context: Context) -> None:
        self._context, self._level = context, math.nan
        self.rows = self.stationary = Relaxation(high_point(problem, context))
        if len((system := with_conditions(problem, context)).rows) > len(self.rows.system.rows):
            self.stationary = Relaxation(system)
        self.known = self.stationary.system
        self._last: tuple[System, int, float] | None = None

    def solve(
        self, relaxation: Relaxation, cuts: list[Cut], precision: Precision, nodes: int
    ) -> Minimum:
        """A bound on the bilevel problem, and points to judge."""
        context, objective = self._context, self._context.objective
        context.keep_time()
        self._last = None
        # It leaves the incumbent well inside, so that SCIP is refuted if it finds no point.
        level = objective + BELOW * max(abs(objective), self.terms(), 1.0)
        if level != self._level:
            if (box := implied_box(self.stationary.system.below(level), context)) is None:
                return Minimum(Verdict.INFEASIBLE, [], math.inf)
            self.known, self._level = replace(self.known, box=box), level

        options = _WITH_IPOPT if nodes > FIRST_NODES else {}

        def minimum(system: System, known: int = len(relaxation.system.box)) -> Minimum:
            return self._minimum(system, known, precision.tolerance, nodes, options)

        found = minimum(system := self._with_cuts(relaxation, cuts, precision))
        self._last = system, len(relaxation.system.box), precision.tolerance
        if not (found.points or found.is_finished) and (free := self.without_bounds()):
            for j in free:
                system.box[j] = boxed(*self.known.box[j])
            return found._replace(points=minimum(system, 0).points)
        taken = [cut.taken(point) for point in found.points[:1] for cut in cuts]
        if any(taken):  # The bound must hold up to the edges, which the margins keep it from.
            others = [cut for cut, escape in zip(cuts, taken, strict=True) if not escape]
            system = self._with_cuts(relaxation, others, precision)
            for escape in filter(None, taken):
                system.add_row(escape.body, 0.0, math.inf)
            return found._replace(bound=min(found.bound, minimum(system).bound))
        return found

    def allowance(self, found: Minimum, cuts: list[Cut], decision: Ints) -> float:
        """How much too high SCIP's bound may be, by its rounding in cuts with large terms."""
        points = (*found.points[:1], *islice(self._context.points, 1))
        drift = max((cut.drift(p, decision.tolist()) for p in points for cut in cuts), default=0.0)
        size = abs(found.bound) if math.isfinite(found.bound) else 0.0
        return min(drift, BELOW) * max(size, self.terms(), 1.0)

    def refutation(self, bound: float) -> Minimum | None:
        """A point of the last system well below its bound, sought briefly on another path."""
        if self._last is None or bound == -math.inf:
            return None
        (system, known, tolerance), self._last = self._last, None
        level = bound - BELOW * max(abs(bound), self.terms(), 1.0) if bound < math.inf else bound
        found = self._minimum(system.below(level), known, tolerance, _FEW_NODES, _OTHER_PATH)
        return found._replace(bound=min(found.bound, level)) if found.points else None

    def completions(self, point: Floats, linking: Ints, excesses: list[Sum]) -> Iterator[Floats]:
        """The leader's best point with the same linking variables, and no excess above zero."""
        system = self.stationary.system.below(self._context.cutoff)
        for j in linking:
            system.box[j] = (float(point[j]), float(point[j]))
        for excess in excesses:
            system.add_row(excess, -math.inf, 0.0)
        for rough in self._minimum(system, 0, LP_FEASIBILITY, _FEW_NODES).points[:1]:
            rough[linking] = point[linking]
            if (exact := self.stationary.exact(rough, self._context, linking)) is not None:
                yield exact[: len(point)]

    def terms(self) -> float:
        """The size of the objective's terms at the incumbent, which its error scales with."""
        point, objective = self._context.incumbent, self.rows.system.objective
        if point is None:
            return 0.0
        terms = (abs(derivative(objective, j).at(point) * point[j]) for j in objective.columns)
        return sum(filter(math.isfinite, terms))

    def without_bounds(self) -> list[int]:
        """The problem's columns for which neither the rows nor the incumbent imply both bounds."""
        box = self.known.box[: self.known.primal]
        return [j for j, (low, high) in enumerate(box) if high - low == math.inf]

    def _with_cuts(self, relaxation: Relaxation, cuts: list[Cut], precision: Precision) -> System:
        system = relaxation.system.below(self._level)
        for cut in cuts:
            cut.add_to(system, self.known.box[: system.primal], precision)
        return system

    def _minimum(
        self,
        system: System,
        known: int,
        tolerance: float,
        nodes: int,
        options: dict[str, Any] | None = None,
    ) -> Minimum:
        """The first `known` columns lie in the known box."""
        context, settings = self._context, self._context.settings
        size = next(filter(math.isfinite, (context.objective, context.bound)), 0.0)
        gap = settings.allowed_gap(size)
        return global_minimum(
            system,
            context,
            nodes=nodes,
            gap=settings.abs_gap / 4,
            tolerance=tolerance,
            enough=context.objective - gap / 2,
            sizes=context.incumbent,
            within=self.known.box[:known],
            options={
                "limits/gap": settings.rel_gap / 4,
                **(options or {}),
                **settings.solver_options,
            },
        )


def has_ray(problem: Problem, point: Floats, linking: Ints, context: Context) -> bool:
    """Whether the objective falls without limit along a ray of bilevel feasible points.

    On it, convex followers meet their KKT conditions. Others must see no change at all.
    """
    if integer_followers(problem) or unproved_convex(problem):
        held = np.r_[linking, np.flatnonzero(problem.columns.owner != LEADER)]
        rows = Relaxation(high_point(problem, context))
        return unbounded_ray(holding(rows.program, point, held), point, context) is not None
    kkt = Relaxation(System.of(NonlinearKKTConditions().apply(problem, context).part, context))
    fixed = replace(kkt.system.copy(), objective=Sum())
    fixed.box[: len(point)] = zip(point.tolist(), point.tolist(), strict=True)
    for rough in global_minimum(fixed, context, nodes=_FEW_NODES, gap=0.0).points[:1]:
        exact = kkt.exact(rough, context)
        return exact is not None and unbounded_ray(kkt.program, exact, context) is not None
    return False
