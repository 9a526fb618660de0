"""KKT conditions, with each pair `s u = 0` as an SOS1 set; Bard and Moore (1990).

Branching makes the children `s = 0` and `u = 0`, so it needs no bound on anything.
"""

from dataclasses import dataclass

from bilevel_milp.engine import Complementarity, Context, Verdict, reduce
from bilevel_milp.engine.polish import polish
from bilevel_milp.engine.qp import prove_relaxation
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.engine.verify.ranges import outside_range
from bilevel_milp.errors import OptionError
from bilevel_milp.features import KKT_FEATURES
from bilevel_milp.heuristics.pieces import PieceHeuristic
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.modeling.external import solve_externally
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.encodings import SOS1Encoding
from bilevel_milp.reformulation.single_level import nonconvex_term, single_level
from bilevel_milp.result import Termination
from bilevel_milp.search.complementarity.pseudocosts import RULES
from bilevel_milp.search.complementarity.solve import challenge, search


@dataclass(frozen=True)
class SOS1(Method):
    """Branch on each complementarity pair: its slack is zero, or its multiplier is.

    Attributes:
        solver: "highs" for our own search on HiGHS's LPs. Any other name of a Pyomo solver gets
            the SOS1 sets themselves.
        branching: How our search chooses a pair: "reliability", "pseudocost", "strong" or
            "most_violated".
    """

    name = "sos1"
    source = "Bard and Moore (1990); Hansen, Jaumard and Savard (1992)"
    exact = True
    on_shared_tree = True
    accepts = KKT_FEATURES

    solver: str = "highs"
    branching: str = "reliability"

    def __post_init__(self) -> None:
        if self.branching not in RULES:
            names = ", ".join(map(repr, RULES))
            raise OptionError(f"Unknown branching rule {self.branching!r}. Use one of {names}.")

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or nonconvex_term(problem)

    def run(self, problem: Problem, context: Context) -> Outcome:
        system, context = single_level(*reduce(problem, context, Tighten()))
        note = "" if self.on_highs else self._hand_over(system, context)
        if isinstance(note, Termination):
            return Outcome(note, sos_sets=len(system.first))
        termination = search(system, context, self.branching, PieceHeuristic.of(system, context))
        return Outcome(termination, note, sos_sets=len(system.first))

    def _hand_over(self, system: Complementarity, context: Context) -> Termination | str:
        """How the other solver ended; or, if it left the gap open, why our own search goes on."""
        system, context = reduce(system, context, Scale())
        bounded = prove_relaxation(system.program, context)
        encoding = SOS1Encoding().apply(system, context)
        doubt = outside_range(encoding.part)
        claim = solve_externally(encoding, self.solver, context)
        for point in claim.points:
            polish(system, point, context)
        # An unbounded relaxation is outside what MIP solvers promise to handle.
        if bounded and not doubt:
            context.believe(claim.bound)
            challenge(system, context)
        if context.is_settled:
            return Termination.COMPLETED
        if claim.verdict is Verdict.STOPPED:
            return claim.termination(context)
        why = f" The model has {doubt} for its tolerances." if doubt else ""
        return f"What '{self.solver}' found was no proof, so the search on HiGHS went on.{why}"
