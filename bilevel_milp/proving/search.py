"""The search of one part: from its incumbent to the step that covers all its points."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

from bilevel_milp.engine import Context, Halt
from bilevel_milp.problem import Problem
from bilevel_milp.proving.part import Part
from bilevel_milp.proving.plugins import ProofNode, ProofRelaxation
from bilevel_milp.proving.points import Incumbent
from bilevel_milp.proving.regions import Regions
from bilevel_milp.proving.responses import ResponseBranching, suits_responses
from bilevel_milp.proving.writer import Proved, Writer
from bilevel_milp.result import Termination
from bilevel_milp.search import Tree

_TURN = 0.5  # Of counted work, which is about in seconds.


class PartSearch:
    """Where the followers see only integers, branching by their responses may be far better or far
    worse than branching on pairs. So two trees then take turns, until one of them ends.
    """

    def __init__(self, problem: Problem, part: Part, best: Incumbent, writer: Writer) -> None:
        self._problem, self._part, self._best, self._writer = problem, part, best, writer
        self._regions = [Regions(writer)]

    def run(self, context: Context, report: Callable[[float], None]) -> tuple[Proved, Termination]:
        """The step that covers everything, and why the search ended. It `report`s each bound."""
        termination = Termination.COMPLETED
        try:
            self._take_turns(context, report)
        except Halt as halt:
            termination = halt.termination
        return max(self._regions, key=Regions.bound).close_all(self._best.enough), termination

    def _take_turns(self, context: Context, report: Callable[[float], None]) -> None:
        def pause(inner: Context, until: float) -> bool:
            context.nodes += 1
            report(min(inner.bound, inner.cutoff) * self._part.scaling.objective_unit)
            self._leave_room(context)
            return context.work > until

        for proof, tree in cycle(self._trees(context)):
            proof.aim()
            tree.search(pause=partial(pause, proof.context, context.work + _TURN))
            if tree.open.best() == math.inf:
                return
            context.keep_time()
            self._best.gap = self._best.later_gap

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
