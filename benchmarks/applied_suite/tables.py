"""The measurements as Markdown tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from applied_suite.instances import Instance
from applied_suite.runs import Solve
from applied_suite.targets import BIG_M, BY_HAND, OURS, SCIP, Measured, Target, beats, shortfall

Row = tuple[Instance, Measured]
Columns = dict[str, Callable[[Instance, Measured], str]]
NONE = "-"


def outcome(solve: Solve | None) -> str:
    if solve is None:
        return NONE
    if solve.error:
        return "error"
    if solve.objective is None:
        return "ended without a point" if solve.finished else "no point"
    value = _number(solve.objective)
    if solve.rejected:
        return f"{value}, fails the check"
    if solve.finished:
        return f"{value}, proved in {solve.seconds:.3g} s"
    return f"{value}, gap {100 * solve.gap:,.2f}%" if math.isfinite(solve.gap) else value


def _number(value: float) -> str:
    return f"{round(value, 6) + 0.0:,.6g}" if abs(value) < 1e5 else f"{value:,.0f}"


def _peer(name: str) -> Callable[[Instance, Measured], str]:
    def cell(_: Instance, measured: Measured) -> str:
        solve, others = measured.peers.get(name), [*measured.own, *measured.peers.values()]
        if solve and solve.proved and any(beats(s, solve.objective, measured.sign) for s in others):
            return f"{_number(solve.objective)}, a false optimum"
        # Big-M proves nothing, as its constant is a guess.
        return outcome(solve).replace("proved", "ended") if name == BIG_M else outcome(solve)

    return cell


def _ours(_: Instance, measured: Measured) -> str:
    later = f"; with more time {outcome(measured.longer)}" if measured.longer else ""
    return outcome(measured.ours) + later


def _verdict(target: Target | None, measured: Measured, miss: str) -> str:
    if target is None:
        return NONE
    return f"{target.text}: {'met' if target.is_met(measured) else miss}"


_NAME: Columns = {"Instance": lambda instance, _: instance.label}
_MUST: Columns = {"Must": lambda i, measured: _verdict(i.must, measured, "**missed**")}
_GENERAL: Columns = {name: _peer(name) for name in (BIG_M, SCIP)}
_RESOURCES: Columns = {
    "Checked point by": lambda _, m: f"{m.early.seconds:.2f} s" if m.early.has_point else "none",
    "Peak MiB": lambda _, measured: f"{measured.memory:.0f}",
}
COMPARISON: Columns = {**_NAME, OURS: _ours, **_GENERAL, BY_HAND: _peer(BY_HAND)}
TARGETS: Columns = {
    **_NAME,
    **_MUST,
    "Aim": lambda instance, measured: _verdict(instance.aim, measured, "not met"),
    **_RESOURCES,
}
TOLLS: Columns = {
    **_NAME,
    OURS: _ours,
    **_GENERAL,
    "Best known": lambda instance, _: _number(instance.known.value),
    "Short by": lambda _, measured: f"{round(shortfall(measured), 4) + 0.0:.2%}",
    "CPLEX, published": lambda i, _: (
        f"{i.cplex_seconds:,.0f} s" if math.isfinite(i.cplex_seconds) else NONE
    ),
    **_MUST,
    **_RESOURCES,
}
STRUCTURE: Columns = {
    **_NAME,
    "Method": lambda _, measured: measured.ours.method or NONE,
    "Message": lambda _, measured: measured.ours.message or measured.ours.error,
}


def table(columns: Columns, rows: list[Row]) -> str:
    """A column that is empty in every row is left out."""
    cells = {title: [cell(*row) for row in rows] for title, cell in columns.items()}
    cells = {title: column for title, column in cells.items() if set(column) != {NONE}}
    body = map(_line, zip(*cells.values(), strict=True))
    return "\n".join([_line(cells), "|" + "---|" * len(cells), *body])


def progress(row: Row) -> str:
    """All of one instance's cells, a line each."""
    columns = (TOLLS if row[0].is_tolls else COMPARISON | TARGETS) | STRUCTURE
    cells = ((title, cell(*row)) for title, cell in columns.items() if title not in _NAME)
    return "\n".join([row[0].name, *(f"  {t:18}{text}" for t, text in cells if text != NONE)])


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"
