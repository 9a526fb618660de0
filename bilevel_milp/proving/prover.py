"""A certificate from end to end: the problem, each independent part's tree, the point and bound.

With several parts, each one's bound is a lemma, and a last leaf adds them up.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Complementarity, Context, Halt, Verdict
from bilevel_milp.engine.verify.factors import Vector
from bilevel_milp.problem import Duals, Problem
from bilevel_milp.proving.exact_lp import ExactLP
from bilevel_milp.proving.identities import exact_identities
from bilevel_milp.proving.leaves import Leaves
from bilevel_milp.proving.part import Part, rounded
from bilevel_milp.proving.points import Gap, Incumbent
from bilevel_milp.proving.search import PartSearch
from bilevel_milp.proving.writer import Proved, Writer, terms, text
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.replay.certificate import DEFAULT_GAPS, allowed_gap
from bilevel_milp.replay.conditions import Form, Number
from bilevel_milp.replay.steps import Step
from bilevel_milp.result import Termination
from bilevel_milp.search.decomposition import Decomposed, IndependentParts

_OVERTIME = 0.3  # Seconds past the limit for making the point exact, and for a bound at the root.
_TIME_SHARE = 0.9  # Of what is left, for a part that others follow.
_GAP_SHARE = mpq(99, 100)  # The rest is for rounding the result to floats.


class Found(NamedTuple):
    """What a search in floating point found: its points, best first, their value and its bound."""

    points: Sequence[Floats]
    objective: float
    bound: float


class Proven(NamedTuple):
    """What the checker will find of the minimised objective, and why the search ended."""

    objective: Number
    bound: Number
    termination: Termination


class Prover:
    """Making one raises if the problem's products allow no certificate.

    The context hears only of points and bounds that will be in the certificate.
    """

    def __init__(self, problem: Problem, writer: Writer, context: Context) -> None:
        order = np.lexsort((problem.duals.rows, problem.duals.columns))  # As in the statement.
        duals = Duals(problem.duals.columns[order], problem.duals.rows[order])
        self._system, self._writer = kkt(replace(problem, duals=duals)), writer
        self._conditions, self._context = (conditions := writer.conditions), context
        self._cost: Form | None = None
        self._written: Number = math.inf  # The cost at the last point in the file.
        self._point: Vector | None = None
        with suppress(Halt):
            identities = exact_identities(self._system, conditions, context.overtime(_OVERTIME))
            self._cost = conditions.linear_cost(identities)
            writer.write("identities", [(j, entry, text(w)) for j, entry, w in identities])

    def prove(self, found: Found) -> Proven:
        """Write the rest of the certificate."""
        bound, termination, sign = -math.inf, self._context.reason(), self._conditions.sign
        if self._cost is not None:
            bound, termination = self._search(self._cost, found)
        objective, bound = (self._with_constant(value) for value in (self._written, bound))
        self._writer.write("end", text(sign * objective), text(sign * bound))
        self._context.prove(rounded(bound, -math.inf))
        return Proven(objective, bound, termination)

    def _search(self, cost: Form, found: Found) -> tuple[Number, Termination]:
        context, system = self._context, self._with_cost(cost)
        whole = Part(self._conditions, cost, np.arange(len(system.program.lower)), system)
        best = Incumbent(whole, *self._gaps(self._with_constant, 1))
        root = self._begin(whole, best, found)
        if (decomposed := IndependentParts().apply(system, context)) is None:
            search = PartSearch(self._system.problem, whole, best, self._writer)
            proved, termination = search.run(context, partial(self._report, best))
        else:
            size = min(max(0.0, found.bound), found.objective)  # The least that is not ruled out.
            proved, termination = self._by_parts(decomposed, best, size)
        if root is not None and root.step.value > proved.step.value:
            proved = root
        self._writer.write("bound", self._writer.place(proved))
        self._write_point(best)
        return proved.step.value, termination

    def _begin(self, whole: Part, best: Incumbent, found: Found) -> Proved | None:
        """Even past the limit, make the point exact and find the leaf of the root's LP."""
        lp = ExactLP(whole, overtime := self._context.overtime(_OVERTIME))
        with suppress(Halt):
            best.start_from(lp, found.points, unbounded=found.objective == -math.inf)
            self._write_point(best)  # Long numbers take time, so not only at the end.
            if lp.estimate([]) is Verdict.OPTIMAL:
                weights = lp.floats.duals()[whole.width :]
                return Leaves(whole, overtime).rounded([], weights, False, -math.inf)
        return None

    def _by_parts(
        self, decomposed: Decomposed, best: Incumbent, size: float
    ) -> tuple[Proved, Termination]:
        """The parts share the gap of an objective of this `size`, and improve the `best` point."""
        context, writer, parts = self._context, self._writer, decomposed.parts
        gaps = self._gaps(lambda _: mpq(size if math.isfinite(size) else 0), len(parts))
        bounds, bests, termination = {}, [], Termination.COMPLETED
        for k, entries in enumerate([] if best.ray else parts.entries):
            if context.must_stop():
                termination = context.reason()
                break
            part = Part(self._conditions, best.part.goal, entries, parts[k])
            bests.append(own := Incumbent(part, *gaps))
            if best.value < math.inf:
                own.take(best.point, {})
            writer.write("goal", terms({part.columns[j]: a for j, a in part.cost.items()}))
            with context.allowing(
                (_TIME_SHARE if k + 1 < len(parts) else 1) * context.seconds_left()
            ):
                search = PartSearch(self._system.problem, part, own, writer)
                proved, ended = search.run(context, lambda bound: None)
            bounds[len(self._conditions.forms)] = proved.step.value  # The lemma's entry.
            writer.write("lemma", writer.place(proved))
            termination = ended if proved.step.value < own.enough else termination
            if proved.step.value == math.inf:
                break

        point = best.point | {j: value for own in bests for j, value in own.point.items()}
        if len(point) == best.part.width and not best.ray:
            ray = {j: rate for own in bests for j, rate in own.ray.items()}
            best.take(point, ray and dict.fromkeys(point, mpq(0)) | ray)
        values = [*bounds.values(), *[-math.inf] * (len(parts) - len(bounds))]
        for end in (math.inf, -math.inf):  # A part without a point outweighs an unbounded one.
            if end in values:
                return Proved.leaf(Step(frozenset(), end), {}), termination
        return Proved.leaf(Step(frozenset(), sum(values)), dict.fromkeys(bounds, 1)), termination

    def _with_cost(self, cost: Form) -> Complementarity:
        floats, system = np.zeros(self._conditions.width), self._system
        floats[list(cost.numerators)] = [a / cost.denominator for a in cost.numerators.values()]
        program = replace(system.program, cost=floats, hessian=None, offset=0.0)
        return Complementarity(program, system.first, system.second)

    def _with_constant(self, cost: Number) -> Number:
        return cost if isinstance(cost, float) else cost + self._conditions.constant

    def _gaps(self, objective: Callable[[Number], Number], parts: int) -> tuple[Gap, Gap]:
        """One part's share of the gap: within the checker's default too, and just as asked."""
        relative, absolute = asked = self._context.settings.rel_gap, self._context.settings.abs_gap
        strict = min(relative, DEFAULT_GAPS[0]), min(absolute, DEFAULT_GAPS[1])

        def gap(gaps: tuple[float, float], value: Number) -> Number:
            return _GAP_SHARE * allowed_gap(objective(value), gaps) / parts

        return partial(gap, strict), partial(gap, asked)

    def _report(self, best: Incumbent, bound: float) -> None:
        """Keep the display moving."""
        self._offer(best)
        self._context.prove(bound + float(self._conditions.constant))

    def _offer(self, best: Incumbent) -> None:
        if (value := float(self._with_constant(best.value))) < self._context.objective:
            stated = range(len(self._system.problem.columns))
            self._context.offer(np.array([best.point[j] for j in stated], dtype=float), value)

    def _write_point(self, best: Incumbent) -> None:
        """Write a better point, and any ray."""
        if best.value < self._written:
            if best.point != self._point:
                self._writer.write("point", [text(best.point[j]) for j in best.part.columns])
            if best.ray:
                self._writer.write("ray", [text(best.ray[j]) for j in best.part.columns])
            self._written, self._point = best.value, best.point
            self._offer(best)
