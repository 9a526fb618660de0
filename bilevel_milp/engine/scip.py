"""The one module that talks to PySCIPOpt."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.mip import SolverClaim
from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.expressions.functions import NUMBERS, Algebra, is_number
from bilevel_milp.expressions.program import NonlinearProgram

_INFINITY = 1e20  # SCIP's.
_POINTS = 4
_VERDICTS = {
    "optimal": Verdict.OPTIMAL,
    "gaplimit": Verdict.OPTIMAL,
    "infeasible": Verdict.INFEASIBLE,
    "unbounded": Verdict.UNBOUNDED,
    "inforunbd": Verdict.UNBOUNDED,
    "error": Verdict.FAILED,
}


def require_scip(term: str) -> None:
    try:
        import_module("pyscipopt")
    except ImportError:
        raise UnsupportedError(
            f"HiGHS cannot handle {term}. SCIP can, and it is not installed: "
            'run pip install ".[scip]" in your clone of bilevel-milp.'
        ) from None


def minimise(
    system: NonlinearProgram,
    context: Context,
    options: Mapping[str, Any],
    on_point: Callable[[Floats], None] | None = None,
) -> SolverClaim:
    """Solve globally. `on_point` gets each improving point as it is found."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    _configure(model, context, options)
    if (system.lower > system.upper).any() or any(row.lower > row.upper for row in system.rows):
        return SolverClaim(Verdict.INFEASIBLE, bound=math.inf)
    values = _state(system, model, pyscipopt)
    if values is None:
        return SolverClaim(Verdict.INFEASIBLE, bound=math.inf)

    def point_of(solution: Any) -> Floats:
        return np.array([v if is_number(v) else model.getSolVal(solution, v) for v in values])

    nodes_before, events, errors = context.nodes, pyscipopt.SCIP_EVENTTYPE, []

    def listen(_: Any, event: Any) -> None:
        try:
            context.nodes = nodes_before + model.getNTotalNodes()
            if on_point and event.getType() == events.BESTSOLFOUND:
                on_point(point_of(model.getBestSol()))
            context.tick()
        except BaseException as error:  # It cannot pass through SCIP.
            errors.append(error)
        if errors or (context.interrupted and model.getStageName() == "SOLVING"):
            model.interruptSolve()

    model.attachEventHandlerCallback(listen, [events.BESTSOLFOUND, events.NODESOLVED])
    status: str
    try:
        model.optimize()
        status, bound = model.getStatus(), model.getDualbound()
    except Exception:  # PySCIPOpt raises nothing more specific when its LP solver gives up.
        status, bound = "error", -math.inf
    points = [] if status == "error" else list(map(point_of, model.getSols()[:_POINTS]))
    model.free()
    if errors:
        raise errors[0]
    if (verdict := _VERDICTS.get(status, Verdict.STOPPED)) is Verdict.UNBOUNDED:
        bound = -math.inf
    return SolverClaim(verdict, points, bound if abs(bound) < _INFINITY else bound * math.inf)


def _configure(model: Any, context: Context, options: Mapping[str, Any]) -> None:
    ours = {
        "limits/time": min(max(context.seconds_left(), 0.0), _INFINITY),
        "misc/catchctrlc": False,
        "randomization/randomseedshift": int(context.settings.seed),
        "heuristics/multistart/freq": -1,  # It takes longer than most of these solves.
    }
    known = model.getParams()
    for name, value in {**ours, **options}.items():
        if name not in known:
            raise OptionError(
                f"This model goes to SCIP, which has no option {name!r}. Its options have names "
                "like 'limits/nodes'."
            )
        try:
            model.setParam(name, value)
        except (ValueError, TypeError, OverflowError):
            raise OptionError(f"SCIP's option {name!r} cannot be {value!r}.") from None


def _state(system: NonlinearProgram, model: Any, scip: Any) -> list[Any] | None:
    """Each column's variable, or its value if it has only one. None if a row cannot hold."""
    algebra, in_pair = _algebra(scip), set(system.pairs.ravel().tolist())
    values = [
        lower
        if lower == upper and j not in in_pair and not (whole and lower % 1)
        else model.addVar(vtype="I" if whole else "C", lb=_side(lower), ub=_side(upper))
        for j, (lower, upper, whole) in enumerate(
            zip(system.lower, system.upper, system.integer, strict=True)
        )
    ]
    with np.errstate(all="ignore"):
        bodies = [row.function.over(values, algebra) for row in system.rows]
        objective = system.objective.over(values, algebra)
    for row, body in zip(system.rows, bodies, strict=True):
        if is_number(body):
            if not math.isfinite(body):
                return None
            body = scip.Expr() + body
        if (row.lower, row.upper) != (-math.inf, math.inf):
            model.addCons(scip.ExprCons(body, lhs=_side(row.lower), rhs=_side(row.upper)))
    for pair in system.pairs.tolist():
        model.addConsSOS1([values[j] for j in pair])
    if not is_number(objective) and (
        not isinstance(objective, scip.Expr) or objective.degree() > 1
    ):
        level = model.addVar(lb=None)
        model.addCons(objective - level <= 0)
        objective = level
    model.setObjective(scip.Expr() + objective)
    return values


def _side(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _algebra(scip: Any) -> Algebra:
    def power(base: Any, exponent: Any) -> Any:
        if not is_number(exponent):
            return scip.exp(exponent * algebra["log"](base))
        return scip.scip.buildGenExprObj(base) ** float(exponent)  # A polynomial would be expanded.

    def either(name: str, symbolic: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *parts: (NUMBERS[name] if all(map(is_number, parts)) else symbolic)(*parts)

    operations: dict[str, Any] = {
        name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")
    } | {
        "log10": lambda argument: scip.log(argument) / math.log(10),
        "abs": abs,
        "times": lambda a, b: 0.0 if any(is_number(c) and c == 0 for c in (a, b)) else a * b,
        "power": power,
    }
    algebra = {name: either(name, operation) for name, operation in operations.items()}
    return algebra | {
        "sum": lambda parts: (sum if all(map(is_number, parts)) else scip.quicksum)(parts)
    }
