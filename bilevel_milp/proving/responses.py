"""Branching by the followers' responses, where they see only integers (Xu and Wang).

At a decision, let `v` be a follower's exact optimal response. Wherever `v` stays feasible, the
follower pays at most `d'v`, and with that row the high-point relaxation gives a leaf. The cases
that these two facts use are then split off one by one, and the leaf closes what is left.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Context, Verdict
from bilevel_milp.engine.dense import Start
from bilevel_milp.engine.verify.factors import Vector
from bilevel_milp.problem import Problem
from bilevel_milp.proving.exact_lp import ExactLP
from bilevel_milp.proving.leaves import Leaves
from bilevel_milp.proving.part import Part
from bilevel_milp.proving.plugins import ProofNode, ProofRelaxation, ProofSolution
from bilevel_milp.proving.writer import Proved, Writer, fits
from bilevel_milp.replay.conditions import Follower
from bilevel_milp.replay.steps import Case, least
from bilevel_milp.search import BranchingRule, Node


def suits_responses(part: Part, problem: Problem) -> bool:
    """Whether the part's followers are whole in it and see only integers, and no price counts."""
    conditions, followers = part.conditions, _followers(part).values()
    seen = {
        j
        for f in followers
        for i in f.rows
        for j in conditions.forms[i].numerators.keys() - f.columns
    }
    are_plain = all(not f.has_prices and f.columns <= part.place.keys() for f in followers)
    has_prices = len(problem.duals.rows) or problem.leader.hessian is not None
    return are_plain and not has_prices and bool(seen) and seen <= conditions.integer


def _followers(part: Part) -> dict[int, Follower]:
    followers = enumerate(part.conditions.followers)
    return {k: f for k, f in followers if not part.place.keys().isdisjoint(f.columns)}


class _Response(NamedTuple):
    """A follower's values, the cases under which they are feasible, and the case that follows."""

    values: Vector
    needs: frozenset[Case]
    cost: Case


class ResponseBranching(BranchingRule[ProofNode, ProofSolution]):
    """It leaves a node to the next rule where the decision's leaf has not enough of a bound."""

    def __init__(self, proof: ProofRelaxation, writer: Writer, problem: Problem) -> None:
        self._proof, self._writer, part = proof, writer, proof.part
        conditions, context, self._followers = part.conditions, proof.context, _followers(part)
        self._lps: dict[int, ExactLP] = {}
        for k, f in self._followers.items():
            own = Part.of_rows(conditions, conditions.forms[f.cost], f.rows, f.columns)
            self._lps[k] = ExactLP(own, context)
        stated = [e for e in part.rows if e < conditions.width + len(problem.rows)]
        columns = [j for j in part.columns if j < len(problem.columns)]
        costs = [follower.cost for follower in self._followers.values()]
        self._high = Part.of_rows(conditions, part.goal, stated + costs, columns)
        self._lp, self._leaves = ExactLP(self._high, context), Leaves(self._high, context)
        self._budgets = _Budgets(self._high, context)
        self._known: dict[tuple[Case, ...], Proved | None] = {}

    def branch(self, node: ProofNode, solution: ProofSolution) -> Sequence[ProofNode] | None:
        proof, vertex = self._proof, solution.vertex
        if vertex is None or vertex.bound >= proof.context.cutoff:
            return None
        values = vertex.values[proof.guide.moves.integers]
        decision = self._decision(np.round(values))
        if self._budgets.refutation(decision) is not None:
            k = int(np.abs(values - np.round(values)).argmax())
            case = ("<=", proof.part.integers[k], math.floor(values[k]))
            is_fractional = abs(values[k] - round(values[k])) > tolerances.INTEGRALITY
            return self._children(node, vertex.basis, [case], None) if is_fractional else None
        if decision not in self._known:
            self._known[decision] = self._step(decision)
        if (step := self._known[decision]) is None:
            return None
        left = step.step.cases - set(node.region.cases())
        # The rarer kind comes first. It uses up any budget, which then rules out the later halves.
        counts = Counter(kind for kind, _, _ in decision)
        cases = sorted(left, key=lambda case: (counts[case[0]], case))
        return self._children(node, vertex.basis, cases, step)

    def _decision(self, values: Floats) -> tuple[Case, ...]:
        """The cases that fix the integers, without those that their bounds imply."""
        part, cases = self._proof.part, list[Case]()
        for j, value in zip(part.integers, map(int, values.tolist()), strict=True):
            cases += [(">=", j, value)] if value > part.conditions.lower[j] else []
            cases += [("<=", j, value)] if value < part.conditions.upper[j] else []
        return tuple(cases)

    def _step(self, decision: tuple[Case, ...]) -> Proved | None:
        """One with enough of a bound, which assumes only cases of the decision."""
        responses = {}
        for k, lp in self._lps.items():
            answer = lp.solve(decision)
            if answer.verdict is Verdict.INFEASIBLE:
                return self._leaves.exact(decision, answer.weights, True, math.inf)
            if answer.ray or not fits(answer.values.values()):
                return None
            responses[k] = self._response(k, answer.values, set(decision))
        step = self._leaf([*decision, *(response.cost for response in responses.values())])
        for k, (values, needs, cost) in responses.items():
            if step is not None and cost in step.step.cases:
                step = self._writer.response(k, values, needs, step)
        return step

    def _response(self, k: int, point: Vector, decision: set[Case]) -> _Response:
        conditions, follower, needs = self._proof.part.conditions, self._followers[k], set[Case]()
        held = {j: (point[j], point[j]) for j in follower.columns}
        for row in follower.rows:
            form = conditions.forms[row]
            if seen := form.numerators.keys() - follower.columns:
                limits = {1: conditions.lower[row], -1: -conditions.upper[row]}
                sides = [s for s in limits if least(conditions, form, held, s) < limits[s]]
                for j, side in product(seen, sides):
                    needs.add((">=" if side * form.numerators[j] > 0 else "<=", j, int(point[j])))
        values = {j: point[j] for j in follower.columns if point[j]}
        cost = ("cost", k, mpq(conditions.forms[follower.cost].at(point)))
        return _Response(values, frozenset(needs & decision), cost)

    def _leaf(self, cases: list[Case]) -> Proved | None:
        """From the high-point relaxation. Its solution is bilevel feasible, and may be the best."""
        proof, lp, high = self._proof, self._lp, self._high
        if (verdict := lp.estimate(cases)) is Verdict.OPTIMAL:
            weights = lp.floats.duals()[high.width :]
            if lp.floats.objective < high.scaled(proof.enough, math.inf):
                point = np.zeros(high.conditions.width)
                point[high.columns] = high.scaling.restore(lp.floats.point())
                proof.best.start_from(proof.lp, [point], unbounded=False)
                proof.aim()
            if leaf := self._leaves.rounded(cases, weights, False, proof.enough):
                return leaf
        elif verdict is Verdict.UNBOUNDED:
            return None
        verdict, _, exact, _ = lp.solve(cases)
        leaf = self._leaves.exact(cases, exact, verdict is Verdict.INFEASIBLE, proof.enough)
        return leaf if leaf and leaf.step.value >= proof.enough else None

    def _children(
        self, node: ProofNode, basis: Start | None, cases: list[Case], step: Proved | None
    ) -> list[ProofNode]:
        """The halves that break each case in turn, and the rest unless the step closes it."""
        proof, region, path, halves = self._proof, node.region, node.guided.path, []
        for case in cases:
            region, half = proof.regions.split(region, case)
            halves.append((half, proof.guide.extended(path, half.case)))
            path = proof.guide.extended(path, case)
        if not proof.close(region, step):
            halves.append((region, path))
        return [
            proof.node(half, Node(-math.inf, path, basis))
            for half, path in halves
            if not proof.close(half, self._budgets.refutation(half.cases()))
        ]


class _Budgets:
    """The rows that hold only integers. One alone often rules out a region, without any LP."""

    def __init__(self, part: Part, context: Context) -> None:
        program, self._part, self._leaves = part.system.program, part, Leaves(part, context)
        self._rows = np.flatnonzero(abs(program.matrix) @ ~program.integer == 0)
        matrix = program.matrix[self._rows]
        self._positive, self._negative = matrix.maximum(0), matrix.minimum(0)

    def refutation(self, cases: Sequence[Case]) -> Proved | None:
        part = self._part
        lower, upper = part.bounds(cases)
        low, high, rows = lower[: part.width], upper[: part.width], part.width + self._rows
        too_small = self._positive @ high + self._negative @ low < lower[rows]
        too_large = self._positive @ low + self._negative @ high > upper[rows]
        for weight, broken in ((1, too_small), (-1, too_large)):
            for i in self._rows[broken][:1].tolist():
                return self._leaves.exact(cases, {part.rows[i]: mpq(weight)}, True, math.inf)
        return None
