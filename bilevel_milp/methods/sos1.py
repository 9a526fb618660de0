"""KKT conditions, with complementarity as SOS1 sets. It needs no bound on anything."""

from __future__ import annotations

from dataclasses import dataclass

from bilevel_milp.engine.branching import RULES
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.pieces import Polisher
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.engine.search import search
from bilevel_milp.errors import OptionError
from bilevel_milp.methods.base import KKT_FEATURES, Method, Outcome
from bilevel_milp.modeling.external import solve_externally
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.encodings import sos1_encoding
from bilevel_milp.reformulation.single_level import obstacle, rewriting_note, single_level
from bilevel_milp.result import Termination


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
    accepts = KKT_FEATURES

    solver: str = "highs"
    branching: str = "reliability"

    def __post_init__(self) -> None:
        if self.branching not in RULES:
            names = ", ".join(map(repr, RULES))
            raise OptionError(f"Unknown branching rule {self.branching!r}. Use one of {names}.")

    def refusal(self, problem: Problem) -> str | None:
        return super().refusal(problem) or obstacle(problem)

    def run(self, problem: Problem, monitor: Monitor) -> Outcome:
        conditions = single_level(problem)
        system, note, termination = conditions.system, rewriting_note(conditions), None
        if not self.on_highs and (termination := self._hand_over(system, monitor)) is None:
            note += f" What '{self.solver}' found was no proof, so the search on HiGHS went on."
        termination = termination or search(system, monitor, self.branching)
        return Outcome(termination, note.strip(), sos_sets=len(system.first))

    def _hand_over(self, unscaled: Complementarity, monitor: Monitor) -> Termination | None:
        """None if the other solver has finished, and yet the gap is open."""
        scaling = Scaling.of(unscaled.program)
        system = scaling.system(unscaled)
        relaxed = solver_for(system.program, monitor).solve()
        answer = solve_externally(sos1_encoding(system), self.solver, monitor)
        if answer.point is not None:
            slack, multiplier = system.members(answer.point)
            Polisher(system, scaling, monitor).polish(answer.point, slack <= multiplier)
        # An unbounded relaxation is outside what MIP solvers promise to handle.
        if relaxed in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
            monitor.prove(answer.bound * scaling.objective_unit)
        if monitor.bound >= monitor.cutoff:
            return Termination.COMPLETED
        return answer.termination(monitor) if answer.verdict is Verdict.STOPPED else None
