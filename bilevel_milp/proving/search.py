"""The search of one part: from its incumbent to the step that covers all its points."""

import math
from collections.abc import Callable
from contextlib import suppress

from bilevel_milp.engine import Context, Halt, Verdict
from bilevel_milp.proving.exact_lp import ExactLP
from bilevel_milp.proving.leaves import Leaves
from bilevel_milp.proving.part import Part
from bilevel_milp.proving.plugins import ProofRelaxation
from bilevel_milp.proving.points import Gap, Incumbent
from bilevel_milp.proving.regions import Regions
from bilevel_milp.proving.writer import Proved, Writer
from bilevel_milp.result import Termination
from bilevel_milp.search import Tree

_STRICT_NODES = 300  # So long it keeps the incumbent's first gap, even if a wider one is allowed.
_STEP_SECONDS, _BYTE_SECONDS = 5e-5, 3e-8  # About what closing an open region takes.


class PartSearch:
    """`termination` says why it ended, which matters if the gap is still open."""

    def __init__(self, part: Part, best: Incumbent, writer: Writer) -> None:
        self._part, self._best, self._writer = part, best, writer
        self._regions = Regions(part.conditions, writer)
        self.termination = Termination.COMPLETED

    def run(self, context: Context, gap: Gap, report: Callable[[float], None]) -> None:
        """Search until the `gap` is closed, and `report` the bound after each node."""
        try:
            context.keep_time()
            proof = ProofRelaxation(self._part, self._best, self._regions, inner := context.child())
            tree = Tree(inner, proof.plugins()).rooted()

            def pause() -> bool:
                context.nodes += 1
                report(min(inner.bound, inner.cutoff) * self._part.scaling.objective_unit)
                self._leave_room(context)
                return False

            tree.search(_STRICT_NODES, pause)
            self._best.gap = gap
            proof.aim()
            context.keep_time()
            tree.search(pause=pause)
            context.keep_time()
        except Halt as halt:
            self.termination = halt.termination

    def close(self, overtime: Context) -> Proved:
        """A search that had no time for its root still gets that bound, if the `overtime` lasts."""
        root = self._regions.root
        if root.known.step.value == -math.inf and not (self._best.ray or overtime.must_stop()):
            with suppress(Halt):
                lp, leaves = ExactLP(self._part, overtime), Leaves(self._part, overtime)
                if lp.estimate([]) is Verdict.OPTIMAL:
                    weights = lp.floats.duals()[self._part.width :]
                    root.improve(leaves.rounded([], weights, False, -math.inf) or root.known)
        return self._regions.close_all(self._best.enough)

    def _leave_room(self, context: Context) -> None:
        """Stop while there is still the time, and the room in the file, to close what is open."""
        count, writer = len(self._regions.open), self._writer
        if context.seconds_left() < count * (_STEP_SECONDS + _BYTE_SECONDS * writer.longest):
            raise Halt(context.reason())
        if writer.is_full(count):
            raise Halt(Termination.SOLVER_LIMIT)
