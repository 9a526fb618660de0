"""A certificate from end to end: the problem, each independent part's tree, the point and bound.

With several parts, each one's bound is a lemma, and a last leaf adds them up.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Complementarity, Context, Halt
from bilevel_milp.engine.verify.factors import Vector
from bilevel_milp.problem import Duals, Problem
from bilevel_milp.proving.exact_lp import ExactLP
from bilevel_milp.proving.identities import exact_identities
from bilevel_milp.proving.part import Part, rounded
from bilevel_milp.proving.points import Gap, Incumbent
from bilevel_milp.proving.search import PartSearch
from bilevel_milp.proving.writer import Proved, Writer, fits, terms, text
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.replay.certificate import DEFAULT_GAPS, allowed_gap
from bilevel_milp.replay.conditions import Form, Number
from bilevel_milp.replay.steps import Step
from bilevel_milp.result import Termination
from bilevel_milp.search.decomposition import IndependentParts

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

    The context hears only of points and bounds that are in the certificate.
    """

    def __init__(self, problem: Problem, writer: Writer, context: Context) -> None:
        order = np.lexsort((problem.duals.rows, problem.duals.columns))  # As in the statement.
        duals = Duals(problem.duals.columns[order], problem.duals.rows[order])
        self._system, self._writer = kkt(replace(problem, duals=duals)), writer
        self._conditions, self._context = (conditions := writer.conditions), context
        self._cost: Form | None = None
        self._written: Number = math.inf  # The objective that the file has, and its point.
        self._point: list[Number] | None = None
        with suppress(Halt):
            identities = exact_identities(self._system, conditions, context.overtime(_OVERTIME))
            self._cost = conditions.linear_cost(identities)
            writer.write("identities", [(j, entry, text(w)) for j, entry, w in identities])

    def prove(self, found: Found) -> Proven:
        """Write the rest of the certificate."""
        proof = Proven(math.inf, -math.inf, self._context.reason())
        if self._cost is not None:
            proof = self._prove(self._cost, found)
        sign = self._conditions.sign
        self._writer.write("end", text(sign * proof.objective), text(sign * proof.bound))
        return proof

    def _prove(self, cost: Form, found: Found) -> Proven:
        context, constant = self._context, self._conditions.constant
        parts, overtime = self._parts(cost), context.overtime(_OVERTIME)
        asked = (context.settings.rel_gap, context.settings.abs_gap)
        strict = (min(asked[0], DEFAULT_GAPS[0]), min(asked[1], DEFAULT_GAPS[1]))
        self._bests = [Incumbent(part, self._gap(strict, found, len(parts))) for part in parts]
        with suppress(Halt):
            for part, best in zip(parts, self._bests, strict=True):
                overtime.keep_time()
                best.start_from(ExactLP(part, overtime), found.points, found.objective == -math.inf)
        self._offer()
        self._write_point()  # Long numbers take time, so not only at the end.

        bounds, termination = [], Termination.COMPLETED
        for part, best in zip(parts, self._bests, strict=True):
            if len(parts) > 1:
                own = part.goal.numerators.items()
                self._writer.write("goal", terms({j: mpq(a, cost.denominator) for j, a in own}))
            search = PartSearch(self._system.problem, part, best, self._writer)
            share = 1.0 if part is parts[-1] else _TIME_SHARE
            with context.allowing(share * context.seconds_left()):
                search.run(context, self._gap(asked, found, len(parts)), self._report)
            place = self._writer.place(proved := search.close(overtime))
            self._writer.write("lemma" if len(parts) > 1 else "bound", place)
            bounds.append(proved.step.value)
            if bounds[-1] < best.enough:
                termination = search.termination
            if bounds[-1] == math.inf:
                break
        if len(parts) > 1:
            self._add_up(bounds)
        self._offer()
        context.prove(rounded(bound := _total([*bounds, constant]), -math.inf))
        self._write_point()
        return Proven(self._written, bound, termination)

    def _parts(self, cost: Form) -> list[Part]:
        floats, program = np.zeros(self._conditions.width), self._system.program
        floats[list(cost.numerators)] = [a / cost.denominator for a in cost.numerators.values()]
        program = replace(program, cost=floats, hessian=None, offset=0.0)
        whole = Complementarity(program, self._system.first, self._system.second)
        part = partial(Part, self._conditions, cost)
        if (decomposed := IndependentParts().apply(whole, self._context)) is None:
            return [part(np.arange(len(program.lower)), whole)]
        return [*map(part, decomposed.parts.entries, decomposed.parts)]

    def _gap(self, gaps: tuple[float, float], found: Found, parts: int) -> Gap:
        """Several parts share the gap of the least objective, in size, that was not ruled out."""
        if parts == 1:
            return lambda value: _GAP_SHARE * allowed_gap(value + self._conditions.constant, gaps)
        size = min(max(0.0, found.bound), found.objective)
        share = _GAP_SHARE * allowed_gap(mpq(size if math.isfinite(size) else 0), gaps) / parts
        return lambda value: share

    def _report(self, bound: float) -> None:
        """Keep the display moving. One of several parts says little about the whole."""
        if len(self._bests) == 1:
            self._offer()
            self._context.prove(bound + float(self._conditions.constant))

    def _offer(self) -> None:
        if float(value := self._value()) < self._context.objective:
            point = self._joined(best.point for best in self._bests)
            stated = point[: len(self._system.problem.columns)]
            self._context.offer(np.array(stated, dtype=float), float(value))

    def _add_up(self, bounds: list[Number]) -> None:
        """The lemmas are the last entries."""
        bound, first = _total(bounds), len(self._conditions.forms) - len(bounds)
        weights = {} if isinstance(bound, float) else {first + k: 1 for k in range(len(bounds))}
        leaf = Proved.leaf(Step(frozenset(), bound), weights)
        self._writer.write("bound", self._writer.place(leaf))

    def _write_point(self) -> None:
        """Write a better point and any ray."""
        bests = self._bests
        if (value := self._value()) >= self._written:
            return
        point, ray = self._joined(b.point for b in bests), self._joined(b.ray for b in bests)
        if not (fits(point) and fits(ray)):
            return
        if point != self._point:
            self._writer.write("point", [*map(text, point)])
        if value == -math.inf:
            self._writer.write("ray", [*map(text, ray)])
        self._written, self._point = value, point

    def _value(self) -> Number:
        return _total([*(best.value for best in self._bests), self._conditions.constant])

    def _joined(self, vectors: Iterable[Vector]) -> list[Number]:
        values = {j: value for vector in vectors for j, value in vector.items()}
        return [values.get(j, mpq(0)) for j in range(self._conditions.width)]


def _total(values: Sequence[Number]) -> Number:
    """A part without a point leaves the whole without one, even if another is unbounded."""
    return next((end for end in (math.inf, -math.inf) if end in values), None) or sum(values)
