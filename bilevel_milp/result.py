"""What a solve and a check return."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from enum import StrEnum
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # The search's worker processes start sooner without it.
    import pandas as pd


class _Word(StrEnum):
    def __repr__(self) -> str:
        return repr(self.value)


class Status(_Word):
    """What you hold. Each value is a promise about the bilevel problem itself."""

    OPTIMAL = "optimal"  # The point passed the check and is proved optimal within the gap.
    FEASIBLE = "feasible"  # The point passed the check.
    INFEASIBLE = "infeasible"  # Proved.
    UNBOUNDED = "unbounded"  # Proved.
    UNKNOWN = "unknown"  # No point and no proof.


class Termination(_Word):
    """Why the method stopped."""

    COMPLETED = "completed"
    TIME_LIMIT = "time_limit"
    SOLVER_LIMIT = "solver_limit"  # A limit in `solver_options`, or one of the method's own.
    INTERRUPTED = "interrupted"
    NUMERICAL_TROUBLE = "numerical_trouble"


class _Summary:
    """Shows `_lines()`, `message` and any warnings as aligned text, or as a table in a notebook."""

    message: str

    def _lines(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _paragraphs(self) -> list[str]:
        return [self.message, *(f"Warning: {text}" for text in getattr(self, "warnings", ()))]

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(len(label) for label, _ in lines)
        table = (f"{label:<{width}}  {text}" for label, text in lines)
        return "\n".join([*table, *self._paragraphs()])

    def _repr_html_(self) -> str:
        def text(raw: str) -> str:  # A pair of dollar signs would start a formula.
            coded = re.sub("`([^`]+)`", r"<code>\1</code>", escape(raw))
            marked = re.sub("^Warning:", "<strong>Warning:</strong>", coded)
            return marked.replace("$", "<span>$</span>")

        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{text(label)}</th><td {left}>{text(value)}</td></tr>"
            for label, value in self._lines()
        )
        paragraphs = "".join(f"<p>{text(paragraph)}</p>" for paragraph in self._paragraphs())
        return f"<div><table>{rows}</table>{paragraphs}</div>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check(_Summary):
    """The verdict on one point, at its leader's decision. What was not decided is None.

    Attributes:
        feasible: All rows, bounds and integrality hold, and each response is optimal.
        follower_gap: How much a follower could gain by moving; the largest, with several.
        unique_response: No follower has a second optimal response.
        unique_duals: The multipliers that the leader uses are unique; None if it uses none.
        best_case, worst_case: The leader's objective over all optimal responses, whether or not
            they satisfy the leader's constraints; infinite where it is unbounded.
        coupling_safe: Every optimal response satisfies the leader's constraints.
        alternative: A second optimal response, by variable name.
        message: The verdict in words, naming what is at fault.
    """

    feasible: bool | None
    message: str
    follower_gap: float | None = None
    unique_response: bool | None = None
    unique_duals: bool | None = None
    best_case: float | None = None
    worst_case: float | None = None
    coupling_safe: bool | None = None
    alternative: pd.Series | None = None
    _relies_on_epsilon: bool = False

    def _lines(self) -> list[tuple[str, str]]:
        names = "feasible follower_gap unique_response unique_duals best_case worst_case"
        return _known(self, *names.split(), "coupling_safe")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_Summary):
    """The outcome of `solve`. Values are in the model's own sense and units.

    Attributes:
        status: What is promised.
        termination: Why the method stopped.
        message: The outcome in words.
        objective: The leader's objective at the point; None without a point.
        bound: No bilevel feasible point is better than this. It may be infinite.
        gap: `|objective - bound| / |objective|`; None without a point.
        method: The method that ran.
        response: "optimistic", or "pessimistic": then `objective` is the guaranteed value, `bound`
            is on that value, and the point holds the worst optimal response.
        seconds: The whole call.
        nodes: Branch-and-bound nodes.
        binaries, sos_sets: How many of each the encoding added; None if a file did not say.
        check: The verdict on the point; None without one.
        variables: By name, `level` and `value`. Values are NaN without a point.
        constraints: By name, `level`, `slack` (to the nearer bound) and, for a follower's row,
            `dual` with the sign of Pyomo's `dual` Suffix.
        follower_objectives: By follower, its objective at the point.
        history: `seconds`, `objective` and `bound` whenever one of them moved.
        big_m: After a big-M solve, each pair's constants, their sources and whether they bind.
        warnings: Signs that the model does not state what was meant, each with its remedy.
        versions: By package, the versions of this one, of Pyomo and of the solvers in use.
        epsilon: After "value_function", how much more than an optimal response the point's may
            cost a follower, as a share of that cost if it is above 1. Otherwise None.
    """

    status: Status
    termination: Termination
    message: str
    objective: float | None
    bound: float
    gap: float | None
    method: str
    seconds: float
    nodes: int
    binaries: int | None
    sos_sets: int | None
    check: Check | None
    variables: pd.DataFrame
    constraints: pd.DataFrame
    follower_objectives: pd.Series
    history: pd.DataFrame
    big_m: pd.DataFrame | None = None
    response: str = "optimistic"
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] | None = None
    epsilon: float | None = None
    _constants: dict[str, float] | None = None  # The fixed variables and mutable Params, by name.

    def values(self, component: Any) -> pd.Series | float:
        """The values at this result's point, as a Series on the component's own index.

        Several sets give a MultiIndex, so `unstack` and `plot` work. A scalar gives a number.
        Params and fixed variables count as they were in the solve.

        Args:
            component: A Var, a Dual, an Expression or an Objective, one member of it, or a slice
                such as `m.market[:].output[:]`.
        """
        from bilevel_milp.modeling.series import values

        return values(self.variables, self._constants or {}, component)

    def duals(self, constraint: Any) -> pd.Series | float:
        """A follower's multipliers, in the form of `values`, signed as by Pyomo's `dual` Suffix.

        Args:
            constraint: A Constraint of a continuous follower, one member of it, or a slice.
        """
        from bilevel_milp.modeling.series import duals

        return duals(self.constraints, self.objective is not None, constraint)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that `load` opens. It appears whole, or nothing changes.

        Args:
            path: A `.json` file holds the whole result, and a `.csv` file only `variables`.
        """
        from bilevel_milp.formats.solution_writer import write_solution

        write_solution(self, Path(path))

    def _lines(self) -> list[tuple[str, str]]:
        lines = _known(self, "status", "objective", "bound", "gap", "epsilon")
        if self.response != "optimistic":
            lines += _known(self, "response")
        if self.check is not None:
            lines += _known(self.check, "unique_response", "unique_duals", "worst_case")
        nodes = f"{self.nodes:,} node{'' if self.nodes == 1 else 's'}"
        return [*lines, ("method", f"{self.method}, {nodes}, {self.seconds:.3g} s")]


def relative_gap(objective: float, bound: float) -> float:
    """The distance between the two, as a share of the objective."""
    distance = abs(objective - bound)
    return 0.0 if distance == 0 else math.inf if objective == 0 else distance / abs(objective)


def _known(source: Any, *names: str) -> list[tuple[str, str]]:
    values = ((name.replace("_", " "), getattr(source, name)) for name in names)
    return [
        (label, f"{value:.10g}" if isinstance(value, float) else str(value))
        for label, value in values
        if value is not None
    ]
