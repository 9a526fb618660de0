"""KKT conditions, with complementarity as binaries and big-M constants (Fortuny-Amat and McCarl).

With valid constants the MILP is the bilevel problem. With any others it is a restriction of it:
its points are still bilevel feasible, but its optimum and its "infeasible" prove nothing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.mip import SolverClaim, solve_mip
from bilevel_milp.engine.polish import Polisher
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.engine.scaling import cost_unit
from bilevel_milp.features import KKT_FEATURES
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.modeling.external import solve_externally
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.encodings import big_m_encoding
from bilevel_milp.reformulation.given import by_name, given_constants
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.limits import BigMConstants
from bilevel_milp.reformulation.single_level import nonconvex_term, rewriting_note, single_level
from bilevel_milp.search.complementarity.solve import first_point

_ROUNDS = 4  # MILP solves, with assumed constants enlarged in between.


@dataclass(frozen=True)
class BigM(Method):
    """Solve one MILP in which a binary switches off each pair's slack or its multiplier.

    A given constant is used as given, and the rest are derived.

    Attributes:
        m: One constant for everything.
        primal, dual: The constant for slacks, and for multipliers. Each is a number, or a mapping
            from the follower's constraints and variables, or their names, to numbers.
        solver: "highs", or any other name of a Pyomo solver.
    """

    name = "bigm"
    source = "Fortuny-Amat and McCarl (1981)"
    accepts = KKT_FEATURES

    m: float | None = None
    _: KW_ONLY
    primal: float | Mapping[Any, float] | None = None
    dual: float | Mapping[Any, float] | None = None
    solver: str = "highs"

    def __post_init__(self) -> None:
        for option in ("m", "primal", "dual"):
            object.__setattr__(self, option, by_name(option, getattr(self, option)))

    def refusal(self, problem: Problem) -> str | None:
        if refusal := super().refusal(problem) or nonconvex_term(problem):
            return refusal
        quadratic = problem.leader.hessian is not None and self.on_highs
        if quadratic and single_level(problem).system.program.hessian is not None:
            return (
                f"the quadratic objective '{problem.leader.name}' on HiGHS, which has no "
                "mixed-integer QP (name a solver that has, as in BigM(solver='scip'))"
            )
        return None

    def limits(self, conditions: KKT, context: Context) -> BigMConstants:
        given = [given_constants(conditions, own, self.m) for own in (self.primal, self.dual)]
        return BigMConstants(conditions, np.array(given), context)

    def run(self, problem: Problem, context: Context) -> Outcome:
        conditions = single_level(problem)
        limits = self.limits(conditions, context)
        polisher = Polisher(limits.system, limits.scaling, context)
        bounded = _prove_relaxation(limits, context)
        if limits.derived and (start := first_point(limits.system, context)) is not None:
            limits.admit(members := limits.system.members(start))
            polisher.polish(start, members[0] <= tolerances.ZERO, limits.values)
        answer, binds = SolverClaim(Verdict.OPTIMAL), np.zeros_like(limits.assumed)
        for rounds_left in reversed(range(_ROUNDS if context.bound < context.cutoff else 0)):
            answer = self._solve_milp(limits, polisher, bounded, context)
            if polisher.best is not None:
                binds = _binding(limits, polisher, len(problem.columns))
            too_small = limits.assumed & (binds | (polisher.best is None))
            if too_small.any() and polisher.best is not None:
                # The point's piece, freed of the assumed constants, may improve or be unbounded.
                tight = limits.system.members(polisher.best)[0] <= tolerances.ZERO
                polisher.polish(
                    polisher.best, tight, np.where(limits.assumed, np.inf, limits.values)
                )
            settled = context.bound >= context.cutoff or answer.verdict is Verdict.STOPPED
            if settled or not too_small.any() or not rounds_left:
                break
            limits.enlarge(too_small)

        if not limits.exact and context.bound < context.cutoff and problem.columns.integer.any():
            _prove_integer_relaxation(limits, bounded, context)
        note = "" if context.bound >= context.cutoff else limits.doubt()
        note = f"{rewriting_note(conditions)} {note}".strip()
        table = limits.table(binds)
        return Outcome(answer.termination(context), note, binaries=len(table), big_m=table)

    def _solve_milp(
        self, limits: BigMConstants, polisher: Polisher, bounded: bool, context: Context
    ) -> SolverClaim:
        encoding, unit = (
            big_m_encoding(limits.system, *limits.values),
            limits.scaling.objective_unit,
        )

        def on_point(point: Floats) -> None:
            # A binary at 1e-8, times a large constant, lets a pair be violated. So round first.
            polisher.polish(point, point[limits.system.program.width :] > 0.5, limits.values)

        def on_bound(bound: float) -> None:
            if limits.exact and bounded:
                context.prove(bound * unit)

        def solve(program: Program) -> SolverClaim:
            if self.on_highs:
                start = polisher.best
                if start is not None:
                    start = np.append(start, limits.system.members(start)[0] <= tolerances.ZERO)
                return solve_mip(
                    program,
                    context,
                    unit,
                    on_point,
                    on_bound,
                    start,
                    light=limits.derived and start is not None,
                )
            return solve_externally(replace(encoding, program=program), self.solver, context)

        program = encoding.program
        if not bounded and not _is_bounded(program, context):
            # Then the MILP is infeasible or unbounded, and any point of it shows which.
            answer = solve(replace(program, cost=np.zeros(program.width), hessian=None))
            if limits.exact and answer.verdict is Verdict.INFEASIBLE:
                context.prove(math.inf)
        else:
            bounded = True
            answer = solve(program)
            on_bound(answer.bound)
        if answer.point is not None:
            on_point(answer.point)
        return answer


def _is_bounded(program: Program, context: Context) -> bool:
    return solver_for(program, context).solve() in (Verdict.OPTIMAL, Verdict.INFEASIBLE)


def _prove_relaxation(limits: BigMConstants, context: Context) -> bool:
    """Prove the bound that holds without any pair, and say whether there is one."""
    solver = solver_for(limits.system.program, context)
    verdict = solver.solve()
    if verdict is Verdict.OPTIMAL:
        context.prove(solver.objective * limits.scaling.objective_unit)
    elif verdict is Verdict.INFEASIBLE:
        context.prove(math.inf)
    return context.bound > -math.inf


def _prove_integer_relaxation(limits: BigMConstants, bounded: bool, context: Context) -> None:
    """The same with the leader's integrality, which needs no constant either."""
    program, unit = limits.system.program, limits.scaling.objective_unit
    if bounded and program.hessian is None:
        context.prove(solve_mip(program, context, unit).bound * unit)


def _binding(limits: BigMConstants, polisher: Polisher, decisions: int) -> Mask:
    """Which constants the best point touches, with its multipliers as small as they can be."""
    system, point = limits.system, polisher.best
    assert point is not None
    members = system.members(point)
    piece = system.piece(members[0] <= tolerances.ZERO, limits.values)
    piece.lower[:decisions] = piece.upper[:decisions] = point[:decisions]
    cost = np.zeros(piece.width)
    cost[system.second.entry] = 1 / np.where(limits.values[1] > 0, limits.values[1], 1.0)
    solver = polisher.solver(replace(piece, cost=cost / cost_unit(cost), hessian=None))
    if solver.solve() is Verdict.OPTIMAL:
        members = system.members(solver.highs.values())
    return (members >= limits.values * (1 - 10 * tolerances.CHECK)) & (limits.values > 0)
