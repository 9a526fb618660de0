"""`big_m_sweep`: what the choice of M does to the answer and to the time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.methods import BigM
from bilevel_milp.plot import canvas
from bilevel_milp.result import Status, Termination
from bilevel_milp.studies.compare import compare, matches_best

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POWERS_OF_TEN = tuple(10.0**k for k in range(10))


def big_m_sweep(
    model: Any, values: Iterable[float] = _POWERS_OF_TEN, ax: Axes | None = None, **options: Any
) -> Axes:
    """Solve with `BigM(M)` for each M in `values`, and draw objective and time against M.

    The true optimum comes from SOS1, which needs no constant. `ax` shows the objective, and gives
    up its lower third to the time. `options`, such as `time_limit` and `jobs`, go to `compare`.
    """
    canvas.require_matplotlib()
    methods = {m: BigM(m) for m in values} if isinstance(values, Iterable) else {}
    if not methods or not all(m is not None and m > 0 for m in methods):
        raise OptionError(
            f"values must list positive values of M, not {values!r}. Give axes as ax=."
        )
    table = compare([model], {"sos1": "sos1", **dict(sorted(methods.items()))}, **options)
    exact, runs = table[table["method"] == "sos1"], table[table["method"] != "sos1"]
    if (exact["termination"] == "refused").any():
        raise UnsupportedError(exact["message"].item())

    ax = canvas.axes(ax, height=4.6)
    below = _split(ax)
    ax.set(xscale="log", xlim=(min(methods) / 2, max(methods) * 2))
    entries = {}
    for truth in exact.itertuples():  # There is none if Ctrl-C came first.
        line: dict[str, Any] = {"color": canvas.GREEN, "lw": 1.5, "zorder": 1}
        if truth.status in (Status.OPTIMAL, Status.FEASIBLE):
            kind = "true optimum" if truth.status == Status.OPTIMAL else "SOS1's best, not proved"
            entries[f"{kind}: {canvas.number(truth.objective)}"] = ax.axhline(
                truth.objective, **line
            )
        else:
            entries[f"SOS1: {truth.status}"] = ax.plot([], [], ls="")[0]
        below.axhline(truth.seconds, **line)
        where = below.get_yaxis_transform()
        below.text(1.01, truth.seconds, "SOS1", color=canvas.GREEN, va="center", transform=where)

    m = runs["method"].to_numpy(dtype=float)
    ax.plot(m, runs["objective"], color=canvas.GREY, lw=0.8, zorder=2)
    below.plot(m, runs["seconds"], color=canvas.GREY, lw=0.8, zorder=2)
    for label, which, style in _outcomes(runs, exact):
        if which.any():
            style = {"ls": "", "zorder": 3, "label": label, **style}
            objective = runs["objective"][which]
            if objective.isna().all():  # On the axis, where no value can be read into them.
                floor: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
                entries[label] = ax.plot(m[which], 0 * m[which], **style, **floor)[0]
            else:
                entries[label] = ax.plot(m[which], objective, **style)[0]
            below.plot(m[which], runs["seconds"][which], **style)

    ax.margins(y=0.18 if runs["objective"].isna().any() else 0.1)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel("leader's objective")
    below.set(xlabel="$M$", ylabel="seconds", ylim=(0, 1.2 * np.nanmax([*table["seconds"], 1e-3])))
    canvas.legend_below(below, entries, columns=3 if len(entries) <= 3 else 2)
    return ax


def _outcomes(runs: pd.DataFrame, exact: pd.DataFrame) -> list[tuple[str, Any, dict[str, Any]]]:
    """Each kind of answer: its label, its runs, and its marker."""
    has_point, right = runs["objective"].notna(), matches_best(runs)
    cut_short = runs["termination"] == Termination.TIME_LIMIT
    unbounded = runs["status"] == Status.UNBOUNDED
    proved = (exact["status"] == Status.OPTIMAL).any()
    infeasible = (exact["status"] == Status.INFEASIBLE).any()
    good, bad, hollow = {"color": canvas.BLUE}, {"color": canvas.RED}, {"mfc": "white"}
    kinds: list[tuple[str, Any, dict[str, Any], str]] = [
        ("big-M: right" if proved else "big-M: best found", has_point & right, good, "o"),
        ("big-M: wrong", has_point & ~right & ~cut_short, {**bad, "ms": 8}, "X"),
        ("big-M: worse, at the time limit", has_point & ~right & cut_short, bad | hollow, "o"),
        ("big-M: unbounded", unbounded, good, "D"),
        ("big-M: no point", ~has_point & ~unbounded & ~cut_short, good if infeasible else bad, "v"),
        ("big-M: no point, at the time limit", ~has_point & cut_short, bad | hollow, "v"),
    ]
    return [(label, on.to_numpy(), style | {"marker": mark}) for label, on, style, mark in kinds]


def _split(ax: Axes) -> Axes:
    """Shrink `ax`, and return new axes beneath it."""
    if place := ax.get_subplotspec():
        grid = place.subgridspec(2, 1, height_ratios=(2, 1))
        ax.set_subplotspec(grid[0])
        below = ax.figure.add_subplot(grid[1], sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.38 * height, width, 0.62 * height))
        below = ax.figure.add_axes((left, bottom, width, 0.3 * height), sharex=ax)
    ax.tick_params(labelbottom=False)
    ax.figure.align_ylabels([ax, below])
    return canvas.axes(below)
