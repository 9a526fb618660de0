"""KKT conditions, with complementarity as binaries and big-M constants (Fortuny-Amat and McCarl).

With valid constants the MILP is the bilevel problem. With any others it is a restriction of it:
its points are still bilevel feasible, but its optimum and its "infeasible" prove nothing.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Verdict, cost_unit, reduce
from bilevel_milp.engine.mip import SolverClaim, solve_mip
from bilevel_milp.engine.polish import polish, polishing_context
from bilevel_milp.engine.qp import prove_relaxation, solver_for
from bilevel_milp.features import KKT_FEATURES
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.modeling.external import solve_externally
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.big_m import BigMConstants
from bilevel_milp.reformulation.encodings import BigMEncoding
from bilevel_milp.reformulation.given import by_name, given_constants
from bilevel_milp.reformulation.kkt import KKT
from bilevel_milp.reformulation.single_level import nonconvex_term, rewritten, single_level
from bilevel_milp.search.complementarity.solve import challenge, first_point, search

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
        objective: Any = rewritten(problem) or problem.leader
        if self.on_highs and objective.hessian is not None:
            return (
                f"the quadratic objective '{problem.leader.name}' on HiGHS, which has no "
                "mixed-integer QP (name a solver that has, as in BigM(solver='scip'))"
            )
        return None

    def limits(self, conditions: KKT, context: Context) -> BigMConstants:
        given = given_constants(conditions, self.primal, self.dual, self.m)
        return BigMConstants(conditions, given, context)

    def run(self, problem: Problem, context: Context) -> Outcome:
        if self.m is None and self.primal is None:  # A given constant is for the rows as written.
            problem, context = reduce(problem, context, Tighten())
        conditions, context = single_level(problem, context)
        limits = self.limits(conditions, context)
        system, context = limits.system, context.through(limits.scaled)
        bounded = prove_relaxation(system.program, context)
        if limits.derived and (start := first_point(system, context)) is not None:
            limits.admit(system.members(start))
            polish(system, start, context, _tight(system, start), limits.values)

        claim, binds = SolverClaim(Verdict.OPTIMAL), np.zeros_like(limits.assumed)
        for rounds_left in reversed(range(0 if context.is_settled else _ROUNDS)):
            claim, too_small = self._solve_milp(limits, bounded, context), limits.assumed
            if (best := context.incumbent) is not None:
                binds = _binding(limits, best, len(problem.columns), context)
                if (too_small := too_small & binds).any():
                    # Freed of the assumed constants, the piece may improve or be unbounded.
                    freed = np.where(limits.assumed, np.inf, limits.values)
                    polish(system, best, context, _tight(system, best), freed)
            finished = context.is_settled or claim.verdict is Verdict.STOPPED
            if finished or not too_small.any() or not rounds_left:
                break
            limits.enlarge(too_small)

        integer = problem.columns.integer.any() and system.program.hessian is None
        if bounded and integer and not (limits.exact or context.is_settled):
            context.believe(solve_mip(system.program, context).bound)  # It needs no constant.
        challenge(system, context)
        termination = claim.termination(context)
        finished = context.is_settled or claim.verdict is Verdict.STOPPED
        if limits.usable and not (limits.exact or finished):
            termination = search(system, context)  # It proves what the MIP solver could not.
        note, table = "" if context.is_settled else limits.doubt(), limits.table(binds)
        return Outcome(termination, note, binaries=len(table), big_m=table)

    def _solve_milp(self, limits: BigMConstants, bounded: bool, context: Context) -> SolverClaim:
        system, start = limits.system, context.incumbent
        encoding = BigMEncoding(limits.values, valid=limits.exact).apply(system, context)
        program, believe = encoding.part, context.through(encoding).believe
        if not bounded:
            bounded = solver_for(program, context).solve() in (Verdict.OPTIMAL, Verdict.INFEASIBLE)
        if not bounded:  # Then the MILP is infeasible or unbounded, and any point shows which.
            program = replace(program, cost=np.zeros(program.width), hessian=None)

        def on_point(point: Floats) -> None:
            # A binary at 1e-8, times a large constant, lets a pair be violated. So round first.
            polish(system, point, context, point[system.program.width :] > 0.5, limits.values)

        if self.on_highs:
            start = None if start is None else encoding.forward(start)[0]
            on_bound = believe if bounded else lambda bound: None
            light = limits.derived and start is not None
            claim = solve_mip(program, context, on_point, on_bound, start, light=light)
        else:
            claim = solve_externally(replace(encoding, parts=[program]), self.solver, context)
        if bounded or claim.verdict is Verdict.INFEASIBLE:
            believe(claim.bound)
        for point in claim.points:
            on_point(point)
        return claim


def _tight(system: Complementarity, point: Floats) -> Mask:
    return system.members(point)[0] <= tolerances.ZERO


def _binding(limits: BigMConstants, point: Floats, decisions: int, context: Context) -> Mask:
    """Which constants the point touches, with its multipliers as small as they can be."""
    system = limits.system
    piece = system.piece(_tight(system, point), limits.values)
    piece = piece.fixed(np.arange(decisions), point[:decisions])
    cost = np.zeros(piece.width)
    cost[system.second.entry] = 1 / np.where(limits.values[1] > 0, limits.values[1], 1.0)
    solver = LinearSolver(replace(piece, cost=cost / cost_unit(cost)), polishing_context(context))
    members = system.members(solver.point() if solver.solve() is Verdict.OPTIMAL else point)
    return (members >= limits.values * (1 - 10 * tolerances.CHECK)) & (limits.values > 0)
