"""The bound that SCIP gives for one case of the KKT conditions, and how far it is believed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.checks.point import claim
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.engine.mip import SolverClaim
from bilevel_milp.engine.nonlinear.global_minimum import (
    BELOW,
    FEW_NODES,
    HUGE,
    boxed,
    may_be_unbounded,
)
from bilevel_milp.engine.nonlinear.propagation import implied_box
from bilevel_milp.engine.nonlinear.safe_range import Scaled, scaled
from bilevel_milp.engine.nonlinear.system import System
from bilevel_milp.engine.scip import minimise
from bilevel_milp.expressions.intervals import Box
from bilevel_milp.methods.spatial_points import Incumbent
from bilevel_milp.result import Status

_TOLERANCE, _TIGHT = tolerances.CHECK / 10, tolerances.LP_FEASIBILITY
_NARROW = 1e-4  # A relative gap that the first tolerance alone can explain.
_ZOOM = 256.0  # Near an objective of zero, even `_TIGHT` times a cost exceeds the absolute gap.
_WITHOUT_IPOPT = {"heuristics/subnlp/freq": -1}  # Its points gain by leaving every bound a little.
FINISHED = (Verdict.OPTIMAL, Verdict.INFEASIBLE)


@dataclass(frozen=True)
class Finding:
    """`floor` is proved by interval arithmetic, and `answer` has as much as is believed of SCIP's
    bound. `endless` says that there may be none, and `doubt` what is outside the tested range."""

    answer: SolverClaim
    floor: float = -math.inf
    endless: bool = False
    doubt: str = ""


@dataclass(eq=False)
class Case:
    """`holds` says whether a KKT point belongs to the case, and `start_of` makes one, roughly,
    from a point of the case's system. A bound gets at most `nodes`, unless that is -1."""

    system: System
    incumbent: Incumbent
    context: Context
    holds: Callable[[Floats], bool] = lambda point: True
    start_of: Callable[[Floats], Floats] = lambda point: point
    nodes: int = -1
    _boxes: dict[tuple[float, float], Box | None] = field(default_factory=dict, init=False)

    def explore(self, relax: bool = True) -> Verdict | None:
        """Look briefly for points. None if there was no need to.

        SCIP can lose its way where columns have no bounds, as multipliers have not. So a
        relaxation with such columns is searched within a box.
        """
        if (given := self._scaled(relax)) is None:
            return None
        if relax:
            if np.isfinite(given.system.box).all():
                return None
            for j in set(range(len(given.system.box))) - set(given.system.slacks().values()):
                given.system.box[j] = boxed(*given.system.box[j])
        return self._solve(given, _TOLERANCE, self._brief()).verdict

    def bound(self, brief: bool = False, below: bool = False) -> Finding:
        """Solve the case. With `below`, only points that beat the incumbent are sought."""
        level = self.context.objective if below else math.inf
        if (given := self._scaled(level=level)) is None:
            level = min(level, self._cutoff())
            return Finding(SolverClaim(Verdict.INFEASIBLE, bound=level), level)
        floor = min(given.floor, self.context.objective)
        if self.is_settled(floor):
            return Finding(SolverClaim(Verdict.OPTIMAL, bound=floor), floor)
        limits, nodes_before = self._brief() if brief else {}, self.context.nodes
        answer = self._solve(
            given, _TOLERANCE, {"limits/totalnodes": self.nodes} | limits, self.context.settings.tee
        )
        if may_be_unbounded(given, answer, lambda part, few: self._solve(part, _TOLERANCE, few)):
            return Finding(replace(answer, bound=-math.inf), floor, endless=floor == -math.inf)
        if given.doubt:
            return Finding(replace(answer, bound=-math.inf), floor, doubt=given.doubt)
        bound = self.believed(min(answer.bound, level))
        if self._is_open_by(bound, _NARROW):
            goal = self.context.objective - self.context.settings.allowed_gap(bound) / 2
            if implied_box(self.system.below(goal), self.context) is None:
                floor = bound = max(goal, floor)
        # SCIP errs more often at these tolerances, so they only close what the first one left.
        most = {"limits/totalnodes": 10 * (self.context.nodes - nodes_before + FEW_NODES)}
        for zoom, gap in ((1.0, _NARROW), (_ZOOM, tolerances.CHECK)):
            if answer.verdict in FINISHED and self._is_open_by(bound, gap):
                closer = self._solve(given.magnified(zoom), _TIGHT, most | limits | _WITHOUT_IPOPT)
                bound = max(bound, self.believed(min(closer.bound, level)))
        return Finding(replace(answer, bound=bound), floor)

    def _is_open_by(self, bound: float, share: float) -> bool:
        narrow = self.context.objective - bound <= share * max(abs(bound), 1.0) < math.inf
        return narrow and not self.is_settled(bound)

    def believed(self, bound: float) -> float:
        """At most the incumbent's value, and minus infinity if the incumbent refutes it."""
        if self.incumbent.full is not None and not self.holds(self.incumbent.full):
            bound = min(bound, self.context.objective)
        return self._claim(bound)[1]

    def _claim(self, bound: float) -> tuple[Status, float]:
        return claim(self.context.objective, bound, self.incumbent.terms(), self.context.settings)

    def is_settled(self, bound: float) -> bool:
        return self._claim(bound)[0] in (Status.OPTIMAL, Status.INFEASIBLE)

    def _cutoff(self) -> float:
        """It leaves the incumbent well inside, so that SCIP is refuted if it finds no point."""
        objective = self.context.objective
        return objective + BELOW * max(abs(objective), self.incumbent.terms())

    def _scaled(self, relax: bool = True, level: float = math.inf) -> Scaled | None:
        self.context.keep_time()
        sizes = self.incumbent.full
        if sizes is not None and len(sizes) < len(self.system.box):  # Its multipliers are others.
            sizes = sizes[: self.system.primal]
        system, cutoff = self.system.below(level), self._cutoff()
        if (key := (level, cutoff)) not in self._boxes:
            self._boxes[key] = implied_box(system.below(cutoff), self.context)
        return scaled(system, self._boxes[key], self.context, sizes, relax)

    def _brief(self) -> dict[str, Any]:
        seconds = min(max(self.context.seconds_left(), 0.0) / 4, HUGE)
        return {"limits/totalnodes": FEW_NODES, "limits/time": seconds}

    def _solve(
        self, given: Scaled, tolerance: float, options: dict[str, Any], tee: bool = False
    ) -> SolverClaim:
        """The bound is in the problem's unit, and the points are in SCIP's."""

        def consider(point: Floats) -> None:
            self.incumbent.consider(self.start_of(given.original(point)))

        settings, unit = self.context.settings, given.objective_unit
        gaps = {"limits/gap": settings.rel_gap / 4, "limits/absgap": settings.abs_gap / 4 / unit}
        every = {"numerics/feastol": tolerance, **gaps, **options, **settings.solver_options}
        answer = minimise(given.system.program(), self.context, every, consider, tee)
        for point in answer.points:
            consider(point)
        return replace(answer, bound=answer.bound * unit)
