"""The methods by name, and the choice behind "auto"."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from bilevel_milp.classic import CLASSIC
from bilevel_milp.engine import Context
from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.features import Feature, features
from bilevel_milp.methods import SOS1, BigM, BranchAndCut, Local, Method, Outcome, ValueFunction
from bilevel_milp.methods.branch_and_cut import prepare_refusal
from bilevel_milp.methods.column_and_constraint import ColumnAndConstraint
from bilevel_milp.methods.decomposition import Decomposition
from bilevel_milp.methods.dualise import Dualise
from bilevel_milp.methods.enumeration import Enumeration
from bilevel_milp.methods.multilevel import Multilevel
from bilevel_milp.methods.shortest_paths import ShortestPaths, is_large_network
from bilevel_milp.methods.spatial import SpatialSOS1
from bilevel_milp.problem import Problem, is_nested
from bilevel_milp.reformulation.assumptions import unproved_convex
from bilevel_milp.reformulation.single_level import beyond_highs
from bilevel_milp.solving.refusals import RELAX, without_method

_FASTEST_FIRST: tuple[Method, ...] = (
    ShortestPaths(),
    Dualise(),
    Enumeration(),
    Decomposition(),
    SOS1(),
    BranchAndCut(),
    SpatialSOS1(),
    ValueFunction(),
)
"""The exact methods that "auto" chooses from."""


_FOR_MORE_LEVELS: tuple[Method, ...] = (ColumnAndConstraint(), Multilevel())


def _able(problem: Problem) -> Iterator[Method]:
    """Those that suit the problem, fastest first. SOS1 accepts whatever an earlier one does."""
    for method in _FOR_MORE_LEVELS if is_nested(problem) else _FASTEST_FIRST:
        if method._is_promising(problem) and method.refusal(problem) is None:
            yield method


@dataclass(frozen=True)
class Auto(Method):
    """The fastest method that can prove the problem's optimum."""

    name = "auto"
    exact = True
    accepts = frozenset().union(*(method.accepts for method in _FASTEST_FIRST + _FOR_MORE_LEVELS))

    def refusal(self, problem: Problem) -> str | None:
        if next(_able(problem), None) is not None:
            return None
        if is_nested(problem):
            return Multilevel().refusal(problem)
        if not (integers := features(problem).get(Feature.INTEGER_FOLLOWER)):
            return SOS1().refusal(problem)
        return (
            f"integer variables of a follower ({integers}) with {BranchAndCut().refusal(problem)}"
        )

    def run(self, problem: Problem, context: Context) -> Outcome:
        return next(_able(problem)).run(problem, context)


METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Auto(),
        SOS1(),
        BigM(),
        Dualise(),
        BranchAndCut(),
        Enumeration(),
        ShortestPaths(),
        Decomposition(),
        ValueFunction(),
        *_FOR_MORE_LEVELS,
        Local(),
        *CLASSIC,
    )
}


def methods() -> pd.DataFrame:
    """Every method by name: its source, what it accepts, and whether it proves optimality.

    All take a linear leader over one continuous, linear follower; `accepts` lists what else.
    """
    rows = {
        name: {
            "source": method.source,
            "accepts": ", ".join(
                f.name.lower().replace("_", " ") for f in Feature if f in method.accepts
            ),
            "proves_optimality": method.exact,
            "summary": (method.__doc__ or "").splitlines()[0],
        }
        for name, method in METHODS.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")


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


def _needs_value_function(problem: Problem, context: Context) -> bool:
    """Whether the followers are convex neither by proof nor on the user's word."""
    if not problem.expressions or context.settings.assume_convex:
        return False
    return bool(unproved_convex(problem)) and ValueFunction().refusal(problem) is None


def method_for(
    problem: Problem, method: Method, context: Context, is_stated: bool = True
) -> Method:
    """The method that will run. If it cannot, the error says what can.

    Unless the problem `is_stated` by the model itself, the user has no `Problem` to relax.
    """
    if is_nested(problem):
        return _for_more_levels(problem, method)
    if method in (Auto(), ShortestPaths()) and is_large_network(problem):
        return ShortestPaths()
    if method in (Auto(), BranchAndCut()):
        prepare_refusal(problem, context)
    if method in (Auto(), SOS1(solver="scip")) and (error := without_method(problem)):
        raise error
    if method == Auto() and _needs_value_function(problem, context):
        return ValueFunction()
    is_for_scip = method in (Auto(), SOS1(solver="scip")) and beyond_highs(problem, context)
    if is_for_scip and SpatialSOS1().refusal(problem) is None:
        return SpatialSOS1()
    # A method's own `refusal` may not know of nonlinear problems, but its `accepts` decides those.
    refusal = problem.expressions and Method.refusal(method, problem)
    if not (refusal := refusal or method.refusal(problem)):
        return next(_able(problem)) if isinstance(method, Auto) else method
    if error := without_method(problem):
        raise error
    exact = (other for other in METHODS.values() if other.exact and other.refusal(problem) is None)
    able = " or ".join(repr(other.name) for other in islice(exact, 2))
    advice = f"Use method {able}."
    if (
        is_stated
        and Feature.INTEGER_FOLLOWER in features(problem)
        and not method.refusal(problem.relaxed())
    ):
        advice += f" {RELAX}"
    raise UnsupportedError(f"Method '{method.name}' cannot handle {refusal}. {advice}")


def _for_more_levels(problem: Problem, method: Method) -> Method:
    """A method must list nested followers in its `accepts`, whatever its own `refusal` says."""
    able = next(_able(problem), None)
    if not (refusal := Method.refusal(method, problem) or method.refusal(problem)):
        return able if able and isinstance(method, Auto) else method
    if able is not None:
        raise UnsupportedError(
            f"Method '{method.name}' cannot handle {refusal}. Use method {able.name!r}."
        )
    raise UnsupportedError(
        f"With three or more levels, no method can handle {Multilevel().refusal(problem)}. Make it "
        "linear and small. Only a defender-attacker-defender model may have products, and this "
        f"one has {ColumnAndConstraint().refusal(problem)}."
    )
