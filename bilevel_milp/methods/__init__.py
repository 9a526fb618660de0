"""The methods by name, and the choice behind "auto"."""

from __future__ import annotations

from dataclasses import dataclass

from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.methods.base import Feature, Method, Outcome, beyond
from bilevel_milp.methods.bigm import BigM
from bilevel_milp.methods.branch_and_cut import BranchAndCut
from bilevel_milp.methods.dualise import Dualise
from bilevel_milp.methods.sos1 import SOS1
from bilevel_milp.problem import Problem

_FASTEST_FIRST: tuple[Method, ...] = (Dualise(), SOS1(), BranchAndCut())
"""The exact methods that "auto" chooses from."""


@dataclass(frozen=True)
class Auto(Method):
    """The fastest method that can prove the problem's optimum."""

    name = "auto"
    exact = True

    def choose(self, problem: Problem) -> Method:
        return next(method for method in _FASTEST_FIRST if method.refusal(problem) is None)

    def refusal(self, problem: Problem) -> str | None:
        accepted = any(method.refusal(problem) is None for method in _FASTEST_FIRST)
        return None if accepted else SOS1().refusal(problem)

    def run(self, problem: Problem, monitor: Monitor) -> Outcome:
        return self.choose(problem).run(problem, monitor)


METHODS: dict[str, Method] = {
    method.name: method for method in (Auto(), SOS1(), BigM(), Dualise(), BranchAndCut())
}

_REMEDIES = {
    Feature.INTEGER_FOLLOWER: "KKT conditions do not hold for an integer follower. To solve the "
    "different problem without integrality, use Problem.from_pyomo(model).relaxed().",
    Feature.QUADRATIC_FOLLOWER: "A follower's objective must be linear; for one that is not "
    "convex, KKT conditions would not even imply optimality.",
    Feature.QUADRATIC_LEADER: "Replace the products by linear terms.",
    Feature.SEVERAL_FOLLOWERS: "Independent followers can be merged: add up their objectives.",
}


def resolve(method: str | Method) -> Method:
    """The options object for a name."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method.lower() in METHODS:
        return METHODS[method.lower()]
    names = ", ".join(map(repr, METHODS))
    raise OptionError(
        f"Unknown method {method!r}. Use one of {names}, or an object like BigM(100)."
    )


def method_for(problem: Problem, method: Method) -> Method:
    """The method that will run. If it cannot, the error says what can."""
    if (refusal := method.refusal(problem)) is None:
        return method.choose(problem) if isinstance(method, Auto) else method
    able = [repr(name) for name, other in METHODS.items() if other.refusal(problem) is None]
    advice = [f"Use method {' or '.join(able)}."] if able else []
    advice += [_REMEDIES[key] for key in beyond(problem, method.accepts) if key in _REMEDIES]
    raise UnsupportedError(f"Method '{method.name}' cannot handle {refusal}. {' '.join(advice)}")
