"""The search of one part: from its incumbent to the step that covers all its points."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import cycle

from bilevel_milp.engine import Context, Halt, Verdict
from bilevel_milp.problem import Problem
from bilevel_milp.proving.exact_lp import ExactLP
from bilevel_milp.proving.leaves import Leaves
from bilevel_milp.proving.part import Part
from bilevel_milp.proving.plugins import ProofNode, ProofRelaxation
from bilevel_milp.proving.points import Gap, Incumbent
from bilevel_milp.proving.regions import Regions
from bilevel_milp.proving.responses import ResponseBranching, suits_responses
from bilevel_milp.proving.writer import Proved, Writer
from bilevel_milp.result import Termination
from bilevel_milp.search import Tree

_TURN = (
    0.5  # Of counted work. The first turn keeps the incumbent's gap, even if a wider is allowed.
)


class PartSearch:
    """`termination` says why it ended, which matters if the gap is still open.

    Where the followers see only integers, branching by their responses may be far better or far
    worse than branching on pairs. So two trees then take turns, until one of them ends.
    """

    def __init__(self, problem: Problem, part: Part, best: Incumbent, writer: Writer) -> None:
        self._problem, self._part, self._best, self._writer = problem, part, best, writer
        self._regions = [Regions(writer)]
        self.termination = Termination.COMPLETED

    def run(self, context: Context, gap: Gap, report: Callable[[float], None]) -> None:
        """Search until the `gap` is closed, and `report` the bound after each node."""

        def pause(proof: ProofRelaxation, until: float) -> bool:
            context.nodes += 1
            report(
                min(proof.context.bound, proof.context.cutoff) * self._part.scaling.objective_unit
            )
            self._leave_room(context)
            return context.work > until

        try:
            for turn, (proof, tree) in enumerate(cycle(self._trees(context))):
                if turn:
                    self._best.gap = gap
                proof.aim()
                tree.search(pause=partial(pause, proof, context.work + _TURN))
                if tree.open.best() == math.inf:
                    return
                context.keep_time()
        except Halt as halt:
            self.termination = halt.termination

    def close(self, overtime: Context) -> Proved:
        """A search that had no time for its root still gets that bound, if the `overtime` lasts."""
        regions = max(self._regions, key=Regions.bound)
        if regions.root.known.step.value == -math.inf and not (
            self._best.ray or overtime.must_stop()
        ):
            with suppress(Halt):
                lp, leaves = ExactLP(self._part, overtime), Leaves(self._part, overtime)
                if lp.estimate([]) is Verdict.OPTIMAL:
                    weights = lp.floats.duals()[self._part.width :]
                    regions.root.improve(leaves.rounded([], weights, False, -math.inf))
        return regions.close_all(self._best.enough)

    def _trees(self, context: Context) -> Iterator[tuple[ProofRelaxation, Tree[ProofNode]]]:
        """Each is made when its first turn comes."""
        context.keep_time()
        proof = ProofRelaxation(self._part, self._best, self._regions[0], context.child())
        yield proof, Tree(proof.context, proof.plugins()).rooted()
        if suits_responses(self._part, self._problem):
            self._regions.append(regions := Regions(self._writer))
            proof = ProofRelaxation(self._part, self._best, regions, context.child())
            rule = ResponseBranching(proof, self._writer, self._problem)
            yield proof, Tree(proof.context, proof.plugins(rule)).rooted()

    def _leave_room(self, context: Context) -> None:
        """Stop while there is still the time, and the room in the file, to close what is open."""
        count, writer = max(len(regions.open) for regions in self._regions), self._writer
        if context.seconds_left() < count * writer.step_seconds:
            raise Halt(context.reason())
        if writer.is_full(count):
            raise Halt(Termination.SOLVER_LIMIT)
