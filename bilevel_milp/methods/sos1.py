"""KKT conditions, with complementarity as SOS1 sets. It needs no bound on anything."""

from __future__ import annotations

from dataclasses import dataclass

from bilevel_milp.engine.branching import RULES
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.pieces import Polisher
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scaling
from bilevel_milp.engine.search import search
from bilevel_milp.errors import OptionError
from bilevel_milp.methods.base import Feature, Method, Outcome
from bilevel_milp.modeling.external import solve_externally
from bilevel_milp.problem import Problem
from bilevel_milp.reformulation.encodings import sos1_encoding
from bilevel_milp.reformulation.kkt import kkt


@dataclass(frozen=True)
class SOS1(Method):
    """Branch on each complementarity pair: its slack is zero, or its multiplier is.

    Attributes:
        solver: "highs" for our own search on HiGHS's LPs. Any other name of a Pyomo solver gets
            the SOS1 sets themselves.
        branching: How our search chooses a pair: "reliability", "strong" or "most_violated".
    """

    name = "sos1"
    source = "Bard and Moore (1990); Hansen, Jaumard and Savard (1992)"
    exact = True
    accepts = frozenset({Feature.INTEGER_LEADER})

    solver: str = "highs"
    branching: str = "reliability"

    def __post_init__(self) -> None:
        if self.branching not in RULES:
            names = ", ".join(map(repr, RULES))
            raise OptionError(f"Unknown branching rule {self.branching!r}. Use one of {names}.")

    def run(self, problem: Problem, monitor: Monitor) -> Outcome:
        system = kkt(problem).system
        if self.on_highs:
            return Outcome(search(system, monitor, self.branching), sos_sets=len(system.first))
        return self._hand_over(system, monitor)

    def _hand_over(self, unscaled: Complementarity, monitor: Monitor) -> Outcome:
        scaling, sets = Scaling.of(unscaled.program), len(unscaled.first)
        system = scaling.system(unscaled)
        relaxed = LinearSolver(system.program, monitor).solve()
        answer = solve_externally(sos1_encoding(system), self.solver, monitor)
        if answer.point is not None:
            slack, multiplier = system.members(answer.point)
            Polisher(system, scaling, monitor).polish(answer.point, slack <= multiplier)

        if relaxed in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
            monitor.prove(answer.bound * scaling.objective_unit)
        elif answer.verdict is not Verdict.STOPPED:
            note = (
                f"The relaxation is unbounded, where the word of '{self.solver}' is no proof, so "
                "the search on HiGHS went on from its answer."
            )
            return Outcome(search(unscaled, monitor, self.branching), note, sos_sets=sets)
        return Outcome(answer.termination(monitor), sos_sets=sets)
